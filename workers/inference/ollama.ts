import { Hono } from "hono";
import { ApiError } from "../../schema/api-error.ts";
import { brokenReply } from "../../schema/reply/engine-error.ts";
import { MIB } from "../../schema/units.ts";
import {
  type EmbeddingTranslation,
  translateEmbed,
  translateEmbeddings,
} from "../dialects/ollama/convert-embeddings.ts";
import { errorBody } from "../dialects/ollama/convert-reply.ts";
import { type OllamaTranslation, translateChat, translateGenerate } from "../dialects/ollama/convert-request.ts";
import type { EdgeContext, EdgeEnv } from "../env.ts";
import { parseBody, readBody } from "../http/body.ts";
import { dialectErrors } from "../http/dialect-errors.ts";
import { serveEmbeddings } from "./embeddings.ts";
import { fleetName, ollamaModelRoutes, requireModel } from "./ollama-models.ts";
import type { Presenter } from "./presenter.ts";
import { withBody } from "./request-body.ts";
import { serveTranslated, stampOf } from "./translate.ts";

/** The vectors are held as text and as numbers at once, in an isolate of 128 MiB. */
const MAX_VECTORS_BYTES = 16 * MIB;

const ADD_A_MODEL = "Add the model to a host's config, or start a host with `laneway agent --url URL MODEL`.";
const UNSERVED = {
  "/pull": ADD_A_MODEL,
  "/blobs/*": ADD_A_MODEL,
  "/create": `${ADD_A_MODEL} Set its default_parameters with PUT /admin/v1/models/{name}.`,
  "/copy": "Give the model an alias with PUT /admin/v1/models/{name}.",
  "/delete": "Remove the model from its host's config.",
  "/push": "Publish models with Ollama itself.",
};

export const ollamaErrors = dialectErrors(errorBody);

export const ollamaRoutes = new Hono<EdgeEnv>();

ollamaRoutes.post("/chat", (c) => withBody(c, (body) => generate(c, translateChat(parseBody(body), stampOf(c)))));
ollamaRoutes.post("/generate", (c) =>
  withBody(c, (body) => generate(c, translateGenerate(parseBody(body), stampOf(c)))),
);
ollamaRoutes.post("/embed", (c) => withBody(c, (body) => embed(c, translateEmbed(parseBody(body), stampOf(c)))));
ollamaRoutes.post("/embeddings", (c) => withBody(c, (body) => embed(c, translateEmbeddings(parseBody(body)))));
ollamaRoutes.route("/", ollamaModelRoutes);

for (const [path, instead] of Object.entries(UNSERVED)) {
  ollamaRoutes.all(path, () => {
    throw new ApiError(501, "not_implemented", `Laneway does not manage models through Ollama's API. ${instead}`);
  });
}

async function generate(c: EdgeContext, translation: OllamaTranslation): Promise<Response> {
  const { fields, ignored, answer } = translation;
  const name = String(fields.model);
  if (!answer) return serveTranslated(c, { ...translation, fields: { ...fields, model: await fleetName(c, name) } });
  await requireModel(c, name);
  c.set("ignored", ignored);
  return c.json(answer);
}

async function embed(c: EdgeContext, { fields, ignored, whole }: EmbeddingTranslation): Promise<Response> {
  c.set("ignored", ignored);
  return serveEmbeddings(c, { ...fields, model: await fleetName(c, String(fields.model)) }, asVectors(whole));
}

function asVectors(whole: EmbeddingTranslation["whole"]): Presenter {
  return {
    contentType: "application/json",
    filler: () => " ",
    inBand: (error) => JSON.stringify(errorBody(error)),
    async present(response) {
      const reply = await readBody(response, MAX_VECTORS_BYTES)
        .then(parseBody)
        .catch(() => null);
      if (!reply) throw brokenReply("it was cut short, or is too long to convert; send fewer inputs at once");
      return Response.json(whole(reply), { headers: response.headers });
    },
  };
}
