import { Hono } from "hono";
import { ApiError } from "../schema/api-error.ts";
import { fleetRoutes } from "./admin/fleet/routes.ts";
import { describeApi } from "./admin/openapi.ts";
import { playgroundRoutes } from "./admin/playground.ts";
import { adminRoutes } from "./admin/routes.ts";
import { denyUndeclared } from "./auth/deny-undeclared.ts";
import { requireKey } from "./auth/guards.ts";
import type { EdgeContext, EdgeEnv } from "./env.ts";
import { hostRoutes } from "./hosts/routes.ts";
import { clientHeaders } from "./http/client-headers.ts";
import { asApiError } from "./http/errors.ts";
import { anthropicReplies, anthropicRoutes, isAnthropicClient } from "./inference/anthropic.ts";
import { completionRoutes } from "./inference/completions.ts";
import { embeddingRoutes } from "./inference/embeddings.ts";
import { mediaRoutes } from "./inference/media-routes.ts";
import { modelRoutes } from "./inference/models.ts";
import { ollamaErrors, ollamaRoutes } from "./inference/ollama.ts";
import { responseRoutes } from "./inference/responses.ts";
import { installRoutes } from "./install/routes.ts";
import { recordRefusal } from "./ledger/account.ts";
import { ledgerRoutes } from "./ledger/routes.ts";
import { pageRoutes } from "./pages/routes.ts";

export const app = new Hono<EdgeEnv>({ strict: false });

app.get("/health", (c) => c.json({ status: "ok" }));

let apiDescription: string | undefined;
app.get("/openapi.json", (c) => {
  apiDescription ??= JSON.stringify(describeApi(app));
  return c.body(apiDescription, 200, { "content-type": "application/json" });
});

app.use("/v1/*", clientHeaders);
app.use("/api/*", clientHeaders);
app.use("/v1/messages/*", anthropicReplies);
app.use("/v1/models/*", (c, next) => (isAnthropicClient(c) ? anthropicReplies(c, next) : next()));
app.use("/api/*", ollamaErrors);
app.use("/v1/*", requireKey);
app.use("/api/*", requireKey);
app.route("/v1", completionRoutes);
app.route("/v1", responseRoutes);
app.route("/v1", embeddingRoutes);
app.route("/v1", mediaRoutes);
app.route("/v1/messages", anthropicRoutes);
app.route("/v1/models", modelRoutes);
app.route("/api", ollamaRoutes);

app.use("/admin/*", denyUndeclared);
app.route("/", adminRoutes);
app.route("/", playgroundRoutes(app));

app.route("/", ledgerRoutes);
app.route("/", fleetRoutes);
app.route("/", installRoutes);
app.route("/", hostRoutes);
app.route("/", pageRoutes);

app.notFound((c) => answer(c, noSuchRoute(c.req.method, c.req.path)));
app.onError(async (thrown, c) => {
  const error = asApiError(thrown, c.get("requestId"));
  await recordRefusal(c, error);
  return answer(c, error);
});

function answer(c: EdgeContext, error: ApiError): Response {
  const requestId: string | undefined = c.get("requestId");
  return error.toResponse(requestId ? { "x-request-id": requestId } : {});
}

function noSuchRoute(method: string, path: string): ApiError {
  const routes = app.routes.filter((route) => route.method !== "ALL");
  const methods = routes.filter((route) => route.path === path).map((route) => route.method);
  if (methods.length > 0) {
    return new ApiError(405, "method_not_allowed", `${path} takes ${methods.join(" or ")}, not ${method}.`);
  }
  const meant = routes.find((route) => route.path === `/v1${path}` || `/v1${route.path}` === path);
  let hint = "";
  if (meant)
    hint = ` Did you mean ${meant.path}? The client's base URL has one /v1 too ${meant.path.length > path.length ? "few" : "many"}.`;
  return new ApiError(404, "unknown_route", `There is no route ${method} ${path.slice(0, 200)}.${hint}`);
}
