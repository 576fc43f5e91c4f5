import { Hono } from "hono";
import { z } from "zod";
import { type JsonObject, stringifyExact } from "../../schema/json.ts";
import { displayName } from "../../schema/names.ts";
import type { EdgeContext, EdgeEnv } from "../env.ts";
import { parseBody } from "../http/body.ts";
import { validate } from "../http/validate.ts";
import { AS_JSON, type Presenter } from "./presenter.ts";
import { withBody } from "./request-body.ts";
import { plainRequest } from "./route-request.ts";
import { serve } from "./serve.ts";

const embeddingFields = z.object({
  model: displayName.nullish(),
  input: z.union([z.string(), z.array(z.unknown()).min(1, "must not be empty")], "must be a string or an array"),
  encoding_format: z.enum(["float", "base64"]).nullish(),
  dimensions: z.int().min(1).nullish(),
});

export const embeddingRoutes = new Hono<EdgeEnv>().post("/embeddings", (c) =>
  withBody(c, (body) => serveEmbeddings(c, parseBody(body), AS_JSON, body)),
);

/** Serves a request in OpenAI's form. `body` is `fields` as JSON, for a caller that has it already. */
export function serveEmbeddings(
  c: EdgeContext,
  fields: JsonObject,
  presenter: Presenter,
  body: Uint8Array = new TextEncoder().encode(stringifyExact(fields)),
): Promise<Response> {
  const { model } = validate(embeddingFields, fields);
  if (fields.stream === true) c.set("ignored", [...(c.get("ignored") ?? []), "stream"]);
  return serve(c, { route: "/embeddings", body }, plainRequest(c, "embedding", model), presenter);
}
