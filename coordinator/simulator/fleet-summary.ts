import type { RoutingName } from "./balancers.ts";
import { align, spread } from "./comparison.ts";
import type { FleetResult } from "./fleet-simulation.ts";
import { latency, type Percentiles, percentiles, type Summary, summarize } from "./summary.ts";

export interface FleetSummary extends Summary {
  outbids: number;
  moves: number;
  /** How far, either way, the router's expected wait was from the real one. */
  estimate_error_s: Percentiles;
}

export interface FleetRun {
  routing: RoutingName;
  result: FleetResult;
}

export function summarizeFleet(result: FleetResult): FleetSummary {
  const { outcomes } = result;
  const errorsMs = outcomes.flatMap(({ request, startedMs, expectedWaitMs }) =>
    startedMs === null || expectedWaitMs === null ? [] : [Math.abs(startedMs - request.arrival_ms - expectedWaitMs)],
  );
  return {
    ...summarize(result),
    outbids: outcomes.reduce((sum, { outbids }) => sum + outbids, 0),
    moves: outcomes.reduce((sum, { moves }) => sum + moves, 0),
    estimate_error_s: percentiles(errorsMs),
  };
}

/** Runs of one trace on one fleet side by side, for a person to read. */
export function describeFleetRuns(runs: FleetRun[], hostNames: string[]): string {
  const summaries = runs.map(({ result }) => summarizeFleet(result));
  const outcomes = runs[0]?.result.outcomes ?? [];
  const row = (label: string, cell: (summary: FleetSummary) => string | number): string[] => [
    label,
    ...summaries.map((summary) => String(cell(summary))),
  ];
  const modelRow = (model: string): string[] => {
    const ofModel = runs.map(({ result }) => result.outcomes.filter(({ request }) => request.model === model));
    return [`  ${model}`, ...ofModel.map((each) => spread(latency(each, "firstTokenMs")))];
  };
  const hostRow = (name: string, at: number): string[] => {
    const served = runs.map(({ result }) => result.outcomes.filter(({ host, refusal }) => host === at && !refusal));
    return [`Served by ${name}`, ...served.map(({ length }) => String(length))];
  };
  const table = align([
    ["Routing", ...runs.map(({ routing }) => routing)],
    [],
    row("First token", ({ ttft_s }) => spread(ttft_s)),
    ...[...new Set(outcomes.map(({ request }) => request.model))].sort().map(modelRow),
    row("Last token", ({ total_s }) => spread(total_s)),
    [],
    ...hostNames.map(hostRow),
    row("Wakes", ({ wakes }) => wakes),
    row("Loads", ({ loads }) => loads),
    row("Failed", ({ failed }) => failed),
  ]);
  const refusals = new Set(runs.flatMap(({ result }) => result.outcomes.flatMap(({ refusal }) => refusal ?? [])));
  const count = `${outcomes.length} simulated ${outcomes.length === 1 ? "request" : "requests"}`;
  const title = `${count}. Times are p50 / p95 / max, in seconds.`;
  return [title, "", ...table, ...(refusals.size > 0 ? ["", ...refusals] : [])].join("\n");
}
