import { z } from "zod";
import type { RouteRequest } from "../../coordinator/index.ts";
import { AUTO } from "../../schema/catalogue.ts";
import { MIB } from "../../schema/units.ts";
import type { EdgeContext } from "../env.ts";
import { parseBody, readBody } from "../http/body.ts";
import type { Routing } from "./fleet-view.ts";
import { Journey } from "./journey.ts";
import { CHARS_PER_TOKEN } from "./prompt-traits.ts";
import { within } from "./within.ts";

/** A request does not wait out the embedding model's load. The load goes on, for the requests after it. */
const MAX_WAIT_MS = 2000;
const MAX_TOTAL_MS = 4000;
const MAX_DESCRIBED = 128;
const MAX_DESCRIPTION_CHARS = 1000;
const MAX_REPLY_BYTES = 16 * MIB;

const embeddings = z.object({ data: z.array(z.object({ index: z.int(), embedding: z.array(z.number()).min(1) })) });

/** Descriptions' vectors, which mean something only beside others of the same model. */
let cached = { model: "", vectors: new Map<string, number[]>() };

/** Adds the prompt's similarity to each model's description, if this is a request for `auto` and it can be had. */
export function withSimilarities(
  c: EdgeContext,
  routing: Routing,
  request: RouteRequest,
): RouteRequest | Promise<RouteRequest> {
  const { embedding_model, default_models } = routing.catalogue.settings;
  const isAuto = (request.model ?? default_models[request.type]) === AUTO;
  if (!isAuto || embedding_model === null || !request.prompt) return request;
  return compare(c, routing, { ...request, model: embedding_model }, request.prompt).then(
    (similarities) => (similarities ? { ...request, similarities } : request),
    () => request,
  );
}

async function compare(
  c: EdgeContext,
  routing: Routing,
  request: RouteRequest,
  prompt: string,
  mayRepeat = true,
): Promise<Map<string, number> | null> {
  const described = [...routing.catalogue.models]
    .flatMap(([name, { description }]) =>
      description ? [{ name, text: description.slice(0, MAX_DESCRIPTION_CHARS) }] : [],
    )
    .slice(0, MAX_DESCRIBED);
  if (described.length === 0) return null;
  const before = cached;
  const missing = described.map(({ text }) => text).filter((text) => !before.vectors.has(text));
  const reply = await embed(c, routing, request, [prompt, ...missing]);
  const [ofPrompt, ...ofMissing] = reply?.vectors ?? [];
  if (!reply || !ofPrompt) return null;

  const vectors = new Map<string, number[]>();
  const similarities = new Map<string, number>();
  for (const { name, text } of described) {
    const vector =
      ofMissing[missing.indexOf(text)] ?? (before.model === reply.model ? before.vectors.get(text) : undefined);
    if (vector?.length !== ofPrompt.length) continue;
    vectors.set(text, vector);
    similarities.set(name, cosine(ofPrompt, vector));
  }
  cached = { model: reply.model, vectors };
  if (similarities.size === described.length) return similarities;
  // Another embedding model answered than the one whose vectors were kept. Some models alone must not get the benefit.
  return before.model !== reply.model && mayRepeat ? compare(c, routing, request, prompt, false) : null;
}

/** It is routed under the caller's own privacy level and policy, since it carries the prompt. */
async function embed(
  c: EdgeContext,
  routing: Routing,
  { model, privacy, policy, chance }: RouteRequest,
  input: string[],
): Promise<{ model: string; vectors: number[][] } | null> {
  const promptTokens = Math.ceil(Math.max(...input.map(({ length }) => length)) / CHARS_PER_TOKEN);
  const limits = { allowedModels: null, privacy, policy };
  const pending = new Journey(c, routing, {
    id: `${c.get("requestId")}-similarity`,
    payload: { route: "/embeddings", body: new TextEncoder().encode(JSON.stringify({ model, input })) },
    traceparent: undefined,
    request: {
      model,
      type: "embedding",
      needs: [],
      promptTokens,
      maxTokens: null,
      conversation: null,
      chance,
      ...limits,
    },
    priority: "high",
    maxWaitMs: MAX_WAIT_MS,
    account: null,
  }).run();
  const response = await within(pending, MAX_TOTAL_MS);
  if (!response) return null;
  const { data } = embeddings.parse(parseBody(await readBody(response, MAX_REPLY_BYTES)));
  const vectors = data.toSorted((a, b) => a.index - b.index).map(({ embedding }) => embedding);
  return vectors.length === input.length ? { model: response.headers.get("x-laneway-model") ?? "", vectors } : null;
}

function cosine(a: number[], b: number[]): number {
  const dot = (x: number[], y: number[]): number => x.reduce((sum, value, index) => sum + value * (y[index] ?? 0), 0);
  return dot(a, b) / Math.sqrt(dot(a, a) * dot(b, b)) || 0;
}
