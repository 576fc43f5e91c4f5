import { Hono } from "hono";
import { coordinatorOf } from "../../../coordinator/index.ts";
import type { Actor } from "../../../schema/access.ts";
import { ApiError } from "../../../schema/api-error.ts";
import { type Answer, logPage, type Question } from "../../../schema/host-care.ts";
import { logQuery } from "../../../schema/hosts.ts";
import { cleanUpRequest, cleanUpResult, modelFileList } from "../../../schema/model-files.ts";
import type { EdgeContext, EdgeEnv } from "../../env.ts";
import { adminRoute, HOST_OWNERS } from "../route.ts";
import { hostInPath, PROVIDER_PATH } from "./own-hosts.ts";

const REFUSALS = {
  not_found: [404, "not_found_on_host"],
  not_allowed: [409, "host_declined"],
  busy: [409, "host_busy"],
  failed: [502, "host_failed"],
} as const;

export const questionRoutes = new Hono<EdgeEnv>();

adminRoute(
  questionRoutes,
  {
    method: "GET",
    path: `${PROVIDER_PATH}/logs`,
    summary: "Read a lane's log",
    roles: HOST_OWNERS,
    query: logQuery,
    reply: logPage,
  },
  async (c, { actor, query: { model, after = null } }) =>
    logPage.parse(await ask(c, actor, { type: "logs", model, after })),
);

adminRoute(
  questionRoutes,
  {
    method: "GET",
    path: `${PROVIDER_PATH}/files`,
    summary: "List a host's model files",
    roles: HOST_OWNERS,
    reply: modelFileList,
  },
  async (c, { actor }) => modelFileList.parse(await ask(c, actor, { type: "files" })),
);

adminRoute(
  questionRoutes,
  {
    method: "POST",
    path: `${PROVIDER_PATH}/clean-up`,
    summary: "Clean up a host's model files, or preview that",
    roles: HOST_OWNERS,
    body: cleanUpRequest,
    reply: cleanUpResult,
  },
  async (c, { actor, body }) => cleanUpResult.parse(await ask(c, actor, { type: "cleanup", request: body })),
);

/** Gives an answer of the question's type, or throws. */
async function ask(c: EdgeContext, actor: Actor, question: Question): Promise<Answer> {
  const { id, name } = await hostInPath(c, actor);
  const coordinator = coordinatorOf(c.env, id);
  const answer: Answer | null = await coordinator.ask(question);
  if (!answer) {
    if ((await coordinator.pulse()) !== null)
      throw new ApiError(504, "host_silent", `${name} did not answer. Try again.`);
    throw new ApiError(409, "host_offline", `${name} is not connected. Ask again once its agent is back.`);
  }
  if (answer.type === question.type) return answer;
  if (answer.type !== "error") throw new ApiError(502, "host_failed", `${name} answered another question.`);
  const [status, code] = REFUSALS[answer.code];
  throw new ApiError(status, code, `${name}: ${answer.message}`);
}
