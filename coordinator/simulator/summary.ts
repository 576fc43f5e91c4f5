import type { Outcome, SimulationResult } from "./simulation.ts";

/** In seconds. Null when no request was served. */
export interface Percentiles {
  p50: number | null;
  p95: number | null;
  max: number | null;
}

export interface Summary {
  requests: number;
  failed: number;
  wakes: number;
  loads: number;
  ttft_s: Percentiles;
  total_s: Percentiles;
}

/** Over the requests that were served. */
export function latency(outcomes: Outcome[], until: "firstTokenMs" | "endedMs"): Percentiles {
  return percentiles(
    outcomes.flatMap((outcome) => (outcome[until] === null ? [] : [outcome[until] - outcome.request.arrival_ms])),
  );
}

/** By nearest rank. */
export function percentiles(durationsMs: number[]): Percentiles {
  const sortedMs = durationsMs.toSorted((a, b) => a - b);
  const at = (share: number) => {
    const ms = sortedMs[Math.ceil(share * sortedMs.length) - 1];
    return ms === undefined ? null : Math.round(ms) / 1000;
  };
  return { p50: at(0.5), p95: at(0.95), max: at(1) };
}

export function summarize({ outcomes, decisions }: Pick<SimulationResult, "outcomes" | "decisions">): Summary {
  return {
    requests: outcomes.length,
    failed: outcomes.filter(({ refusal }) => refusal !== null).length,
    wakes: decisions.filter(({ action }) => action === "wake").length,
    loads: decisions.filter(({ action }) => action === "load").length,
    ttft_s: latency(outcomes, "firstTokenMs"),
    total_s: latency(outcomes, "endedMs"),
  };
}
