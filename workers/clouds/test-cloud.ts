import { type Bindings, type CloudTarget, keyHint, readCloud, targetFor } from "../../coordinator/index.ts";
import { ApiError } from "../../schema/api-error.ts";
import type { CloudSettings } from "../../schema/catalogue.ts";
import type { JsonObject } from "../../schema/json.ts";
import { Attempt, type AttemptTerms } from "./attempt.ts";
import { ClientReply } from "./client-reply.ts";

const TIMEOUT_MS = 20_000;
/** Cloudflare lets a Worker wait on six connections, and queues the rest. */
const KEYS_AT_ONCE = 6;
/** Some providers refuse a smaller limit. */
const MAX_TOKENS = 16;
const GREETING = [{ role: "user", content: "Say OK." }];

export interface KeyTest {
  hint: string;
  ok: boolean;
  /** The provider's, or null if it gave none. */
  status: number | null;
  message: string;
  duration_ms: number;
}

export interface CloudTest {
  ok: boolean;
  keys: KeyTest[];
}

/**
 * Makes one tiny request with each key. Listing models would be free, but some providers list them for any key, and
 * a list proves neither credit nor a deployment. It changes nothing in the key pool.
 */
export async function testCloud(bindings: Bindings, providerId: string): Promise<CloudTest> {
  const { name, settings, keys, headers } = await readCloud(bindings, providerId);
  const model = modelToTest(settings);
  const asked: Pick<AttemptTerms, "route" | "fields"> =
    model.type === "embedding"
      ? { route: "/embeddings", fields: { input: "OK" } }
      : { route: "/chat/completions", fields: { messages: GREETING, max_tokens: MAX_TOKENS } };
  const terms: AttemptTerms = { name, bindings, headers: {}, model: model.name, ...asked };
  const results: KeyTest[] = [];
  for (let first = 0; first < keys.length; first += KEYS_AT_ONCE) {
    const targets = keys.slice(first, first + KEYS_AT_ONCE).map((key) => targetFor(settings, model, { key, headers }));
    results.push(...(await Promise.all(targets.map((target) => testKey(target, terms)))));
  }
  return { ok: results.every(({ ok }) => ok), keys: results };
}

function modelToTest({ models }: CloudSettings): CloudSettings["models"][number] {
  const model = models.find(({ type }) => type === "chat" || type === "embedding");
  if (model) return model;
  throw new ApiError(409, "nothing_to_test", "Only a cloud with a chat or an embedding model can be tested.");
}

async function testKey(target: CloudTarget, terms: AttemptTerms): Promise<KeyTest> {
  const startedAt = Date.now();
  let { status, error } = await ask(target, terms);
  // OpenAI's reasoning models refuse the older field, which is all that many other providers know.
  if (status === 400 && error?.message.includes("max_completion_tokens")) {
    const fields: JsonObject = { messages: GREETING, max_completion_tokens: MAX_TOKENS };
    ({ status, error } = await ask(target, { ...terms, fields }));
  }
  const message = error?.message ?? `The model "${terms.model}" answered.`;
  return { hint: keyHint(target.key), ok: !error, status, message, duration_ms: Date.now() - startedAt };
}

async function ask(
  target: CloudTarget,
  terms: AttemptTerms,
): Promise<{ status: number | null; error: ApiError | null }> {
  const attempt = new Attempt(target, terms, new ClientReply({ begin() {}, left() {} }));
  const silent = new ApiError(504, "cloud_silent", `The cloud did not answer within ${TIMEOUT_MS / 1000} s.`);
  const timer = setTimeout(() => attempt.stop(silent), TIMEOUT_MS);
  const error = await attempt.run();
  clearTimeout(timer);
  await attempt.close();
  return { status: attempt.status, error };
}
