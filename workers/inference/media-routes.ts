import { Hono } from "hono";
import { z } from "zod";
import { ApiError } from "../../schema/api-error.ts";
import { spokenMs, uploadedAudioMs } from "../../schema/audio-length.ts";
import { formTypeOf, listFormFiles, readFormFields } from "../../schema/multipart.ts";
import { displayName } from "../../schema/names.ts";
import { MIB } from "../../schema/units.ts";
import type { EdgeContext, EdgeEnv } from "../env.ts";
import { parseBody } from "../http/body.ts";
import { validate } from "../http/validate.ts";
import { cachedRouting } from "./fleet-view.ts";
import { AS_JSON, type Presenter } from "./presenter.ts";
import { withBody } from "./request-body.ts";
import { plainRequest } from "./route-request.ts";
import { serve } from "./serve.ts";

const MAX_FILE_BYTES = 25 * MIB;
const MAX_IMAGES = 1000;
const AS_FILE: Presenter = { ...AS_JSON, filler: null };

// Only what the edge reads, and what no engine can do without, is checked.
const model = displayName.nullish();
const text = z.string().min(1, "must not be empty");
const NO_EVENTS = "this route cannot stream events, so leave it out";
// A client that asked for events would find none in a whole reply, so a warning would not do.
const stream = z.literal(false, NO_EVENTS).nullish();
const formStream = z.stringbool().pipe(z.literal(false, NO_EVENTS)).optional();

const rerankFields = z.object({
  model,
  query: z.union([z.string(), z.looseObject({})], "must be a string"),
  documents: z.array(z.unknown()).min(1, "must not be empty"),
  stream,
});
const speechFields = z.object({
  model,
  input: text,
  stream: z.boolean().nullish(),
  stream_format: z.literal("audio", NO_EVENTS).nullish(),
});
const imageCount = z.coerce.number("must be a number").int().min(1).max(MAX_IMAGES).nullish();
const generationFields = z.object({ model, prompt: text, n: imageCount, stream });
const editFields = z.object({ model, prompt: text, n: imageCount, stream: formStream });
const transcriptFormat = z.enum(["json", "verbose_json", "diarized_json", "text", "srt", "vtt"]);
const transcriptionFields = z.object({ model, response_format: transcriptFormat.optional(), stream: formStream });

/** Reranking, audio and images. */
export const mediaRoutes = new Hono<EdgeEnv>();

mediaRoutes.on("POST", ["/rerank", "/reranking"], (c) =>
  withBody(c, (body) => {
    const fields = validate(rerankFields, parseBody(body));
    return serve(c, { route: "/rerank", body }, plainRequest(c, "rerank", fields.model), AS_JSON);
  }),
);

mediaRoutes.post("/audio/speech", (c) =>
  withBody(c, (body) => {
    const fields = validate(speechFields, parseBody(body));
    c.set("demand", { promptTokens: 0, audioMs: spokenMs(fields.input) });
    // Audio is passed on as it comes, whatever this says.
    if (fields.stream) c.set("ignored", ["stream"]);
    return serve(c, { route: "/audio/speech", body }, plainRequest(c, "speech", fields.model), AS_FILE);
  }),
);

mediaRoutes.post("/audio/transcriptions", (c) =>
  withBody(c, async (body) => {
    const { fields, files, form } = readForm(c, body, transcriptionFields, "file");
    c.set("demand", { promptTokens: 0, audioMs: files.reduce((ms, file) => ms + uploadedAudioMs(file), 0) });
    const presenter = (await transcriptIsJson(c, fields.response_format)) ? AS_JSON : AS_FILE;
    const request = plainRequest(c, "transcription", fields.model);
    return serve(c, { route: "/audio/transcriptions", ...form }, request, presenter);
  }),
);

mediaRoutes.post("/images/generations", (c) =>
  withBody(c, (body) => {
    const fields = validate(generationFields, parseBody(body));
    c.set("demand", { promptTokens: 0, images: fields.n ?? 1 });
    return serve(c, { route: "/images/generations", body }, plainRequest(c, "image", fields.model), AS_JSON);
  }),
);

mediaRoutes.post("/images/edits", (c) =>
  withBody(c, (body) => {
    const { fields, form } = readForm(c, body, editFields, "image");
    c.set("demand", { promptTokens: 0, images: fields.n ?? 1 });
    return serve(c, { route: "/images/edits", ...form }, plainRequest(c, "image", fields.model), AS_JSON);
  }),
);

function readForm<T>(
  c: EdgeContext,
  body: Uint8Array,
  schema: z.ZodType<T>,
  fileField: string,
): { form: { body: Uint8Array; formType: string }; files: Uint8Array[]; fields: T } {
  const formType = formTypeOf(c.req.header("content-type"));
  if (formType === null) {
    const message = "This route takes a form. Send Content-Type: multipart/form-data, with the form's boundary.";
    throw new ApiError(400, "invalid_form", message);
  }
  const files = listFormFiles(body, formType);
  const own = files.filter(({ name }) => name === fileField || name === `${fileField}[]`);
  if (own.every(({ bytes }) => bytes.length === 0)) {
    const message = `The field "${fileField}" is required, as a file that has a filename and is not empty.`;
    throw new ApiError(400, "missing_required_parameter", message, { param: fileField });
  }
  if (files.some(({ bytes }) => bytes.length > MAX_FILE_BYTES)) {
    throw new ApiError(413, "request_too_large", `A file is over the limit of ${MAX_FILE_BYTES / MIB} MiB.`);
  }
  return {
    form: { body, formType },
    files: own.map(({ bytes }) => bytes),
    fields: validate(schema, Object.fromEntries(readFormFields(body, formType))),
  };
}

/** Filler may have to go out before the model is chosen, so any model's default format counts. */
async function transcriptIsJson(c: EdgeContext, format: string | undefined): Promise<boolean> {
  if (format !== undefined) return format.endsWith("json");
  const { models } = (await cachedRouting(c)).catalogue;
  return [...models.values()].every(
    ({ default_parameters }) => !["text", "srt", "vtt"].includes(String(default_parameters.response_format)),
  );
}
