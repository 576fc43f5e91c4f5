import { setTimeout as delay } from "node:timers/promises";
import { z } from "zod";
import { Failure } from "../../schema/failure.ts";
import type { Traits } from "../lanes/admission.ts";
import type { Reading } from "./engine.ts";
import type { Answer, EngineClient } from "./engine-client.ts";
import type { Protocol } from "./engine-process.ts";
import { VLLM_LOG } from "./log-patterns.ts";
import { seriesOf, totalOf } from "./prometheus.ts";

const TOKENIZE = "/tokenize";
const TRANSITION_TIMEOUT_MS = 120_000;
const CONFIRM_POLL_MS = 50;
/** The logged concurrency assumes that every request fills its context, which few do. */
const REQUESTS_PER_FULL_CONTEXT = 3;

const sleepState = z.object({ is_sleeping: z.boolean() });
const tokenCount = z.object({ count: z.number() });
const errorBody = z.object({ error: z.object({ message: z.string() }) });

export const VLLM_PROTOCOL: Protocol = {
  program: "vllm",
  log: VLLM_LOG,
  room,
  traits,
  read,
  sleep,
  wake,
};

function room(line: string): number | undefined {
  const [, concurrency] = /Maximum concurrency for [\d,]+ tokens per request: (\d+(?:\.\d+)?)x/.exec(line) ?? [];
  return concurrency ? Math.max(1, Math.floor(Number(concurrency) * REQUESTS_PER_FULL_CONTEXT)) : undefined;
}

/** It does not say what its template can do, but a prompt that a tool makes no longer has left the tool out. */
async function traits(client: EngineClient, model: string): Promise<Traits> {
  const count = async (more: object): Promise<number | undefined> => {
    const json = { model, messages: [{ role: "user", content: "Hi" }], ...more };
    const answer = await client.call("POST", TOKENIZE, { json }).catch(() => null);
    return parse(tokenCount, answer?.text ?? "")?.count;
  };
  const tool = { name: "now", description: "The time", parameters: { type: "object", properties: {} } };
  const [plain, withTool] = await Promise.all([count({}), count({ tools: [{ type: "function", function: tool }] })]);
  return {
    paths: { "/count_tokens": TOKENIZE },
    continuesMessages: true,
    dropsTools: plain !== undefined && plain === withTool,
  };
}

async function read(client: EngineClient): Promise<Reading> {
  const text = (await client.probe("/metrics"))?.text ?? "";
  // Some builds give both the new name and the old.
  const usage = ["vllm:kv_cache_usage_perc", "vllm:gpu_cache_usage_perc"]
    .map((name) => seriesOf(text, name))
    .find((series) => series.length > 0);
  const kvCacheUsage = usage ? Math.min(1, usage.reduce((sum, share) => sum + share) / usage.length) : null;
  const tokens = totalOf(text, "vllm:prompt_tokens_total", "vllm:generation_tokens_total");
  return {
    waiting: totalOf(text, "vllm:num_requests_waiting"),
    kvCacheUsage,
    // While a long prompt is read, only the cache grows.
    progress: tokens === null ? null : tokens + (kvCacheUsage ?? 0),
  };
}

/** Level 1 keeps the weights in host RAM. Level 2 would need them reloaded, and corrupts some models even then. */
async function sleep(client: EngineClient, signal: AbortSignal): Promise<boolean> {
  const answer = await client.call("POST", "/sleep?level=1", { timeoutMs: TRANSITION_TIMEOUT_MS, signal });
  if (answer.status === 404) return false;
  requireSuccess(answer);
  await confirm(client, true, signal);
  return true;
}

async function wake(client: EngineClient, signal: AbortSignal): Promise<void> {
  requireSuccess(await client.call("POST", "/wake_up", { timeoutMs: TRANSITION_TIMEOUT_MS, signal }));
  await confirm(client, false, signal);
  // Without this, an image seen before the sleep hangs the engine. Older builds lack the route.
  await client.call("POST", "/reset_mm_cache", { timeoutMs: TRANSITION_TIMEOUT_MS, signal });
}

/** Some builds answer before the work is done. */
async function confirm(client: EngineClient, asleep: boolean, signal: AbortSignal): Promise<void> {
  const deadline = performance.now() + TRANSITION_TIMEOUT_MS;
  while (performance.now() < deadline) {
    const answer = await client.call("GET", "/is_sleeping", { timeoutMs: TRANSITION_TIMEOUT_MS, signal });
    requireSuccess(answer);
    if (parse(sleepState, answer.text)?.is_sleeping === asleep) return;
    await delay(CONFIRM_POLL_MS);
  }
  throw new Failure(`vllm was still ${asleep ? "awake" : "asleep"} after ${TRANSITION_TIMEOUT_MS / 1000} s`);
}

function requireSuccess({ status, text }: Answer): void {
  if (status !== 200) throw new Failure(`vllm answered ${status}: ${parse(errorBody, text)?.error.message ?? text}`);
}

function parse<T>(schema: z.ZodType<T>, json: string): T | undefined {
  try {
    return schema.parse(JSON.parse(json));
  } catch {
    return undefined;
  }
}
