import type { JsonObject } from "../../../schema/json.ts";
import { brokenReply } from "../../../schema/reply/engine-error.ts";
import { validate } from "../../http/validate.ts";
import type { Stamp, Translation } from "../dialect.ts";
import { IgnoredFields } from "../ignored-fields.ts";
import { countOf, objectOf } from "../read-choice.ts";
import { NS_PER_MS } from "./convert-reply.ts";
import { embeddingsRequest, embedRequest } from "./request-schema.ts";

/** An empty input asks for the model to be loaded, which embedding a word does. */
const LOADING_INPUT = "Hi";

export type EmbeddingTranslation = Pick<Translation, "fields" | "ignored" | "whole">;

export function translateEmbed(body: JsonObject, stamp: Stamp): EmbeddingTranslation {
  const { model, input, dimensions, truncate, ...rest } = validate(embedRequest, body);
  const ignored = new IgnoredFields();
  // Engines refuse an input that is too long, which is what `false` asks for.
  ignored.addAll({ ...rest, truncate: truncate || null });
  const loads = !input?.length;
  return {
    fields: { model, input: loads ? LOADING_INPUT : input, ...(dimensions ? { dimensions } : {}) },
    ignored: ignored.names,
    whole: (reply) => ({
      model,
      embeddings: loads ? [] : vectorsOf(reply).map(atUnitLength),
      total_duration: (stamp.now() - stamp.arrivedMs) * NS_PER_MS,
      load_duration: 0,
      prompt_eval_count: loads ? 0 : countOf(objectOf(reply.usage).prompt_tokens),
    }),
  };
}

/** The older route, for one text. */
export function translateEmbeddings(body: JsonObject): EmbeddingTranslation {
  const { model, prompt, ...rest } = validate(embeddingsRequest, body);
  const ignored = new IgnoredFields();
  ignored.addAll(rest);
  const loads = !prompt;
  return {
    fields: { model, input: prompt || LOADING_INPUT },
    ignored: ignored.names,
    whole: (reply) => ({ embedding: loads ? [] : vectorsOf(reply)[0] }),
  };
}

/** In the order of the inputs. */
function vectorsOf({ data }: JsonObject): number[][] {
  const items = Array.isArray(data) ? data.map(objectOf) : [];
  const vectors = items.sort((a, b) => countOf(a.index) - countOf(b.index)).map(({ embedding }) => embedding);
  if (vectors.length > 0 && vectors.every(isVector)) return vectors;
  throw brokenReply("it does not hold one vector for each input");
}

function isVector(value: unknown): value is number[] {
  return Array.isArray(value) && value.every((each) => typeof each === "number");
}

/** `/api/embed` promises it, and not every engine does it. One that is near enough keeps its digits. */
function atUnitLength(vector: number[]): number[] {
  const length = Math.sqrt(vector.reduce((sum, each) => sum + each * each, 0));
  return length === 0 || Math.abs(length - 1) < 1e-6 ? vector : vector.map((each) => each / length);
}
