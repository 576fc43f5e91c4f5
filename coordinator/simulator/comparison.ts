import type { PolicyName } from "./baselines.ts";
import type { HostSpec } from "./host-file.ts";
import type { SimulationResult } from "./simulation.ts";
import { latency, type Percentiles, summarize } from "./summary.ts";

/** One trace played on one host under one policy. */
export interface Run {
  hostName: string;
  host: HostSpec;
  policy: PolicyName;
  result: SimulationResult;
}

const seconds = (value: number | null): string => (value === null ? "-" : value.toFixed(1));
export const spread = ({ p50, p95, max }: Percentiles): string => [p50, p95, max].map(seconds).join(" / ");

function describeGpus({ gpus_mib }: HostSpec): string {
  const counts = new Map<number, number>();
  for (const gib of gpus_mib.map((mib) => Math.round(mib / 1024))) counts.set(gib, (counts.get(gib) ?? 0) + 1);
  return [...counts].map(([gib, count]) => `${count} × ${gib} GiB`).join(", ");
}

export function align(rows: string[][]): string[] {
  const widthOf = (column: number): number => Math.max(...rows.map((row) => row[column]?.length ?? 0));
  const pad = (cell: string, column: number): string =>
    column === 0 ? cell.padEnd(widthOf(0)) : cell.padStart(widthOf(column));
  return rows.map((row) => row.map(pad).join("   ").trimEnd());
}

function table(runs: Run[]): string[] {
  const summaries = runs.map(({ result }) => summarize(result));
  const models = new Set(runs[0]?.result.outcomes.map(({ request }) => request.model));
  const firstTokenOf = (model: string, { result }: Run): string => {
    const outcomes = result.outcomes.filter(({ request }) => request.model === model);
    return spread(latency(outcomes, "firstTokenMs"));
  };
  return align([
    ["Host", ...runs.map(({ hostName }) => hostName)],
    ["GPUs", ...runs.map(({ host }) => describeGpus(host))],
    ["Policy", ...runs.map(({ policy }) => policy)],
    [],
    ["First token", ...summaries.map(({ ttft_s }) => spread(ttft_s))],
    ...[...models].sort().map((model) => [`  ${model}`, ...runs.map((run) => firstTokenOf(model, run))]),
    ["Last token", ...summaries.map(({ total_s }) => spread(total_s))],
    [],
    ["Wakes", ...summaries.map(({ wakes }) => String(wakes))],
    ["Loads", ...summaries.map(({ loads }) => String(loads))],
    ["Failed", ...summaries.map(({ failed }) => String(failed))],
  ]);
}

/** Names a run by what sets it apart from the others. */
export function labelOf({ hostName, policy }: Run, runs: Run[]): string {
  if (runs.every((run) => run.policy === policy)) return hostName;
  return runs.every((run) => run.hostName === hostName) ? policy : `${hostName} under ${policy}`;
}

function verdicts(runs: Run[]): string[] {
  const [first, ...others] = runs;
  if (!first) return [];
  const before = summarize(first.result);
  return others.flatMap((run) => {
    const after = summarize(run.result);
    // Percentiles over different sets of served requests do not compare.
    if (before.ttft_s.p95 === null || after.ttft_s.p95 === null || before.failed !== after.failed) return [];
    const figures = `${seconds(after.ttft_s.p95)} s, against ${seconds(before.ttft_s.p95)} s`;
    return [`With ${labelOf(run, runs)}, 95% of requests start within ${figures} with ${labelOf(first, runs)}.`];
  });
}

function refusals(run: Run, runs: Run[]): string[] {
  const counts = new Map<string, number>();
  for (const { refusal } of run.result.outcomes) if (refusal) counts.set(refusal, (counts.get(refusal) ?? 0) + 1);
  return [...counts].map(([message, count]) => `${count} failed with ${labelOf(run, runs)}: ${message}`);
}

/** The runs side by side, for a person to read. */
export function describeRuns(runs: Run[]): string {
  const count = runs[0]?.result.outcomes.length ?? 0;
  const title = `${count} simulated ${count === 1 ? "request" : "requests"}. Times are p50 / p95 / max, in seconds.`;
  const notes = [...verdicts(runs), ...runs.flatMap((run) => refusals(run, runs))];
  return [title, "", ...table(runs), ...(notes.length > 0 ? ["", ...notes] : [])].join("\n");
}
