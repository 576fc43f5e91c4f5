import { z } from "zod";
import { isObject, type JsonObject } from "../../schema/json.ts";
import { brokenReply } from "../../schema/reply/engine-error.ts";

const position = z.int().min(0);
const ranks = z.array(
  z.union([
    z.object({ index: position, relevance_score: z.number() }),
    z
      .object({ index: position, score: z.number() })
      .transform(({ index, score }) => ({ index, relevance_score: score })),
  ]),
);

/** Clients may wrap a document's text in an object, which the engines refuse. */
export function fitRerank(fields: JsonObject): void {
  if (Array.isArray(fields.documents)) fields.documents = fields.documents.map((each) => textOf(each) ?? each);
}

/** One shape for all engines: best first, at most `top_n`, each with its text unless `return_documents` is false. */
export function rankedReply(reply: unknown, { documents, top_n: topN, return_documents }: JsonObject): JsonObject {
  const { results, data, usage, id }: JsonObject = isObject(reply) ? reply : { results: reply };
  const ranked = ranks.safeParse(results ?? data).data;
  if (!ranked) throw brokenReply("the engine's answer holds no scores");
  const texts = return_documents === false ? [] : [documents].flat().map(textOf);
  const tokens = (isObject(usage) && (usage.prompt_tokens ?? usage.total_tokens)) || 0;
  return {
    id,
    object: "list",
    results: ranked
      .sort((a, b) => b.relevance_score - a.relevance_score)
      .slice(0, typeof topN === "number" && topN > 0 ? topN : undefined)
      .map((rank) => (texts[rank.index] === undefined ? rank : { ...rank, document: { text: texts[rank.index] } })),
    usage: { prompt_tokens: tokens, total_tokens: tokens },
  };
}

function textOf(document: unknown): string | undefined {
  const text = isObject(document) ? document.text : document;
  return typeof text === "string" ? text : undefined;
}
