import { Hono } from "hono";
import { fleetOf, type StoredHost } from "../../../coordinator/index.ts";
import { providerItem, removedProvider } from "../../../schema/admin.ts";
import { ApiError } from "../../../schema/api-error.ts";
import { approveHost } from "../../../schema/hosts.ts";
import type { EdgeBindings, EdgeEnv } from "../../env.ts";
import { ADMINS, adminRoute } from "../route.ts";
import { editHost } from "./host-edits.ts";
import { asHost, hostInPath, PROVIDER_PATH } from "./own-hosts.ts";
import { editProvider, removeProvider } from "./save-provider.ts";

const MAX_NAMED_MODELS = 10;

export const approvalRoutes = new Hono<EdgeEnv>();

adminRoute(
  approvalRoutes,
  {
    method: "POST",
    path: `${PROVIDER_PATH}/approve`,
    summary: "Approve a host",
    roles: ADMINS,
    body: approveHost,
    reply: providerItem,
  },
  (c, { actor, body }) =>
    editProvider(c, actor, async (provider) => {
      const host = editHost(asHost(provider), body, actor);
      const { approved, owner_id, allowed_models } = host.admission;
      // A lent machine sees the prompts of whatever it serves, so "anything" must be said, and never assumed.
      const isUnsaid = allowed_models === null && body.allowed_models === undefined;
      if (!approved && owner_id !== null && isUnsaid) throw await modelsRequired(c.env, host);
      return { ...host, admission: { ...host.admission, approved: true } };
    }),
);

adminRoute(
  approvalRoutes,
  { method: "POST", path: `${PROVIDER_PATH}/reject`, summary: "Reject a host", roles: ADMINS, reply: removedProvider },
  async (c, { actor }) => {
    const host = await hostInPath(c, actor);
    if (!host.admission.approved) return await removeProvider(c.env, host);
    throw new ApiError(409, "action_declined", `${host.name} has been approved. To be rid of it, remove it.`);
  },
);

async function modelsRequired(bindings: EdgeBindings, { id, name }: StoredHost): Promise<ApiError> {
  const [status] = await fleetOf(bindings).statuses([id]);
  const offered = status?.deployments.slice(0, MAX_NAMED_MODELS).map(({ model }) => model) ?? [];
  const message =
    `${name} has an owner, who can read the prompts of what it serves. Name those models in "allowed_models", or ` +
    `send null to allow any.${offered.length > 0 ? ` It offers ${JSON.stringify(offered)}.` : ""}`;
  return new ApiError(400, "missing_required_parameter", message, { param: "allowed_models" });
}
