import { TTFT_BUCKETS } from "../../coordinator/index.ts";
import { LATENCY_BOUNDS_MS, type UsageSums } from "../../schema/usage.ts";

/** A row of `planUsage`. */
export type UsageRow = Record<string, string | number | null>;

/** Of rows taken together. */
export function sumsOf(rows: UsageRow[]): UsageSums {
  const sum = (name: string): number => rows.reduce((total, row) => total + Number(row[name]), 0);
  const mean = (totalMs: number, count: number): number | null => (count > 0 ? Math.round(totalMs / count) : null);
  const counts = TTFT_BUCKETS.map(sum);
  const answered = counts.reduce((total, count) => total + count);
  return {
    requests: sum("requests"),
    errors: sum("errors"),
    prompt_tokens: sum("prompt_tokens"),
    cached_tokens: sum("cached_tokens"),
    completion_tokens: sum("completion_tokens"),
    images: sum("images"),
    audio_ms: sum("audio_ms"),
    cost: sum("cost"),
    queue_mean_ms: mean(sum("queue_ms"), sum("queued")),
    ttft_mean_ms: mean(sum("ttft_ms"), answered),
    ttft_p50_ms: timeAt(0.5 * answered, counts),
    ttft_p95_ms: timeAt(0.95 * answered, counts),
  };
}

/** As Prometheus does: a bucket's times are taken to be evenly spread, and those beyond the last bound to be at it. */
function timeAt(place: number, counts: number[]): number | null {
  let before = 0;
  for (const [index, count] of counts.entries()) {
    if (count > 0 && before + count >= place) {
      const low = LATENCY_BOUNDS_MS[index - 1] ?? 0;
      return Math.round(low + (((LATENCY_BOUNDS_MS[index] ?? low) - low) * (place - before)) / count);
    }
    before += count;
  }
  return null;
}
