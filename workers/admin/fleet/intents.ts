import { Hono } from "hono";
import { fleetOf, hostItemOf, type Published, type StoredHost } from "../../../coordinator/index.ts";
import type { Actor } from "../../../schema/access.ts";
import { ApiError } from "../../../schema/api-error.ts";
import { type Intent, MAX_ASSIGNED_MODELS } from "../../../schema/host-care.ts";
import { assignModel, type CareChanged, careChanged, setEngine, unassignModel } from "../../../schema/hosts.ts";
import type { EdgeBindings, EdgeEnv } from "../../env.ts";
import { changeCatalogue } from "../catalogue/change.ts";
import type { StoredCatalogue } from "../catalogue/snapshot.ts";
import { adminRoute, HOST_OWNERS } from "../route.ts";
import { adminsOnly, asHost, isTheirs, noSuchProvider } from "./own-hosts.ts";

const COMMON = { method: "POST", roles: HOST_OWNERS, reply: careChanged, status: 202 } as const;

export const intentRoutes = new Hono<EdgeEnv>();

adminRoute(
  intentRoutes,
  { ...COMMON, path: "/admin/v1/care/assign", summary: "Assign a model to hosts", body: assignModel },
  (c, { actor, body: { hosts, model } }) =>
    changeIntents(c.env, actor, hosts, ({ name, intent }) => {
      const others = intent.models.filter((each) => each.name !== model.name);
      if (others.length < MAX_ASSIGNED_MODELS) return { models: [...others, model] };
      const message = `${name} has ${MAX_ASSIGNED_MODELS} assigned models, which is the most. Unassign one first.`;
      throw new ApiError(409, "too_many_models", message, { param: "hosts" });
    }),
);

adminRoute(
  intentRoutes,
  { ...COMMON, path: "/admin/v1/care/unassign", summary: "Take an assigned model from hosts", body: unassignModel },
  (c, { actor, body: { hosts, model } }) =>
    changeIntents(c.env, actor, hosts, ({ name, intent }) => {
      const models = intent.models.filter((each) => each.name !== model);
      if (models.length < intent.models.length) return { models };
      const message = `${model} is not assigned to ${name}. A model of the host's own config is removed there.`;
      throw new ApiError(404, "model_not_found", message, { param: "model" });
    }),
);

adminRoute(
  intentRoutes,
  { ...COMMON, path: "/admin/v1/care/engine", summary: "Set the version of an engine on hosts", body: setEngine },
  (c, { actor, body: { hosts, engine, version } }) =>
    changeIntents(c.env, actor, hosts, ({ intent }) => {
      const { [engine]: _, ...others } = intent.engines;
      return { engines: version === null ? others : { ...others, [engine]: version } };
    }),
);

/** For all the hosts or none. Even a change that repeats the last is a new revision, so that a host tries again. */
async function changeIntents(
  bindings: EdgeBindings,
  actor: Actor,
  idsOrNames: string[],
  change: (host: StoredHost) => Partial<Intent>,
): Promise<CareChanged> {
  const { result: hosts } = await changeCatalogue(bindings, {
    edit: (draft) =>
      hostsNamed(draft, actor, idsOrNames).map((host) => {
        const changed = { ...host, intent: { ...host.intent, ...change(host), revision: host.intent.revision + 1 } };
        draft.providers.set(host.id, changed);
        return changed;
      }),
  });
  const statuses: Published[] = await fleetOf(bindings).statuses(hosts.map(({ id }) => id));
  const data = hosts.map((host) => {
    const status = statuses.find(({ id }) => id === host.id);
    return { provider_id: host.id, provider: host.name, assignments: hostItemOf(host, status).assignments };
  });
  return { data };
}

function hostsNamed({ providers }: StoredCatalogue, actor: Actor, idsOrNames: string[]): StoredHost[] {
  const byName = new Map([...providers.values()].map((provider) => [provider.name, provider]));
  const hosts = idsOrNames.map((idOrName, index) => {
    const provider = providers.get(idOrName) ?? byName.get(idOrName);
    if (!isTheirs(actor, provider)) throw noSuchProvider(`hosts[${index}]`);
    const host = asHost(provider);
    // Every reader of the catalogue loads what is stored here, so it is not open to all who can join.
    if (actor.role !== "admin" && !host.admission.approved) throw adminsOnly("hosts", "assign to a host that waits");
    return host;
  });
  return [...new Set(hosts)];
}
