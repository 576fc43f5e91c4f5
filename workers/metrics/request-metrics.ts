import { LATENCY_BOUNDS_MS, type Totals } from "../../schema/usage.ts";
import type { Exposition } from "./exposition.ts";

const MILLION = 1e6;

export function addRequestMetrics(out: Exposition, totals: Totals[]): void {
  const requests = out.counter("laneway_requests_total", "Requests that have ended.");
  const tokens = out.counter("laneway_tokens_total", "Tokens. Cached ones are also among the prompt's.");
  const cost = out.counter("laneway_cost_total", "What requests cost, in whole units of the prices' currency.");
  const wait = out.histogram("laneway_queue_wait_seconds", "From a request's arrival to its start.", LATENCY_BOUNDS_MS);
  const ttft = out.histogram("laneway_ttft_seconds", "From a request's arrival to its first token.", LATENCY_BOUNDS_MS);
  for (const row of totals) {
    const labels = { model: row.model ?? "", provider: row.provider ?? "" };
    requests({ ...labels, outcome: row.outcome }, row.requests);
    tokens({ ...labels, kind: "prompt" }, row.promptTokens);
    tokens({ ...labels, kind: "cached" }, row.cachedTokens);
    tokens({ ...labels, kind: "completion" }, row.completionTokens);
    cost(labels, row.cost / MILLION);
    wait(labels, row.wait);
    ttft(labels, row.ttft);
  }
}
