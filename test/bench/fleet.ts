// Compares the router with the usual load balancers on a simulated fleet. Usage: node test/bench/fleet.ts [SEEDS]
import {
  type FleetResult,
  type FleetSpec,
  type FleetSummary,
  hostSpec,
  ROUTING_NAMES,
  type RoutingName,
  simulateFleet,
  summarizeFleet,
  type TraceRequest,
} from "../../coordinator/simulator/index.ts";
import { AUTO, modelSettings, policySettings } from "../../schema/catalogue.ts";
import { seededRandom, stream } from "./workloads.ts";

const DURATION_S = 1200;
/** From the most popular to the least. The larger a model, the better it is rated. */
const SIZES_MIB = [16_000, 9000, 18_000, 10_000, 14_000, 7000, 17_000, 11_000, 20_000, 8000, 15_000, 12_000];
const NAMES = SIZES_MIB.map((_, at) => `m${at}`);
const qualityOf = (model: string): number => (SIZES_MIB[NAMES.indexOf(model)] ?? 0) / 20_000;

interface FleetWorkload {
  name: string;
  fleet: FleetSpec;
  trace(seed: number): TraceRequest[];
}

/** Four hosts of 24 GiB GPUs, each of which offers all twelve models. */
function fleetOf(gpus: number, rest: object = {}): FleetSpec {
  const speed = { parallel: 16, token_ms: 25, token_ms_per_request: 0.3, prefill_ms: 200 };
  const swaps = { asleep_mib: 400, sleep_ms: 1500, wake_ms: 2000, load_ms: 40_000 };
  const models = NAMES.map((name, at) => ({ name, awake_mib: SIZES_MIB[at], ...speed, ...swaps, ...rest }));
  const host = hostSpec.parse({ gpus_mib: Array(gpus).fill(24_564), shared_slowdown: 1.4, models });
  const catalogue = {
    models: new Map(NAMES.map((name) => [name, modelSettings.parse({ ratings: { quality: qualityOf(name) } })])),
    policies: new Map([["default", policySettings.parse({ weights: { quality: 1 } })]]),
  };
  return { hosts: [host, host, host, host], catalogue };
}

/** Bursts of 5 to 25 s at 1 to 6 requests a second, over a trickle. Both fall on the models by Zipf's law. */
function skewedBursts(seed: number, burstsPerMinute: number): TraceRequest[] {
  const random = seededRandom(seed);
  const total = NAMES.reduce((sum, _, at) => sum + 1 / (at + 1), 0);
  const requests = NAMES.flatMap((name, at) => {
    const share = 1 / (at + 1) / total;
    const bursts = stream(random, name, (share * burstsPerMinute) / 60, 0, DURATION_S).flatMap(({ arrival_ms }) =>
      stream(random, name, 1 + 5 * random(), arrival_ms / 1000, arrival_ms / 1000 + 5 + 20 * random()),
    );
    return [...bursts, ...stream(random, name, share * 0.3, 0, DURATION_S)];
  });
  return requests.sort((a, b) => a.arrival_ms - b.arrival_ms);
}

const usual = (seed: number): TraceRequest[] => skewedBursts(seed, 3);
const CANNOT_SLEEP = { can_sleep: false, load_ms: 8000, stop_ms: 300, parallel: 8 };

const FLEET_WORKLOADS: FleetWorkload[] = [
  { name: "two GPUs a host", fleet: fleetOf(2), trace: usual },
  { name: "two GPUs, three times the bursts", fleet: fleetOf(2), trace: (seed) => skewedBursts(seed, 9) },
  { name: "one GPU a host", fleet: fleetOf(1), trace: usual },
  { name: "two GPUs, engines that cannot sleep", fleet: fleetOf(2, CANNOT_SLEEP), trace: usual },
];

function run({ name, fleet, trace }: FleetWorkload, routing: RoutingName, seeds: number): FleetResult[] {
  return Array.from({ length: seeds }, (_, at) => {
    const result = simulateFleet(fleet, trace(at + 1), routing);
    const failed = result.outcomes.find(({ refusal }) => refusal !== null);
    if (failed) throw new Error(`"${name}" under ${routing}, seed ${at + 1}: ${failed.refusal}`);
    return result;
  });
}

const mean = (values: (number | null)[]): number =>
  values.reduce((sum: number, each) => sum + (each ?? 0), 0) / values.length;

function cell(runs: FleetSummary[], field: "ttft_s" | "estimate_error_s"): string {
  return (["p50", "p95"] as const).map((rank) => mean(runs.map((each) => each[field][rank])).toFixed(1)).join(" / ");
}

function printTable(title: string, [head = [], ...rows]: string[][]): void {
  const lines = [head, head.map(() => "---"), ...rows].map((row) => `| ${row.join(" | ")} |`);
  console.log(`${title}\n\n${lines.join("\n")}\n`);
}

function compareRouting(seeds: number): void {
  const waits = [["Fleet", ...ROUTING_NAMES, "p95 against the three baselines"]];
  const estimates = [["Fleet", "Requests", "Error of the estimate", "Outbid", "Moved", "Wakes and loads"]];
  for (const workload of FLEET_WORKLOADS) {
    const results = ROUTING_NAMES.map((routing) => run(workload, routing, seeds).map(summarizeFleet));
    const [p95 = 0, , ...baselines] = results.map((runs) => mean(runs.map(({ ttft_s }) => ttft_s.p95)));
    const ratios = baselines.map((baseline) => `${(p95 / baseline).toFixed(2)}×`).join(", ");
    waits.push([workload.name, ...results.map((runs) => cell(runs, "ttft_s")), ratios]);
    const [ours = []] = results;
    const share = (field: "outbids" | "moves"): string =>
      `${mean(ours.map((each) => (100 * each[field]) / each.requests)).toFixed(1)}%`;
    estimates.push([
      workload.name,
      mean(ours.map(({ requests }) => requests)).toFixed(0),
      cell(ours, "estimate_error_s"),
      share("outbids"),
      share("moves"),
      mean(ours.map(({ wakes, loads }) => wakes + loads)).toFixed(0),
    ]);
  }
  printTable(`Simulated time to first token, p50 / p95 in seconds, mean of ${seeds} seeds`, waits);
  printTable("The router's estimates against the real waits, p50 / p95 in seconds", estimates);
}

function compareAuto(seeds: number): void {
  const rows = [["Fleet", "Correction on", "On the best model", "Correction off", "On the best model"]];
  for (const workload of FLEET_WORKLOADS) {
    const trace = (seed: number): TraceRequest[] =>
      workload.trace(seed).map((request, at) => (at % 3 === 0 ? { ...request, model: AUTO } : request));
    const cells = (["laneway", "uncorrected"] as const).flatMap((routing) => {
      const results = run({ ...workload, trace }, routing, seeds).map(({ outcomes, decisions }) => ({
        outcomes: outcomes.filter(({ request }) => request.model === AUTO),
        decisions,
      }));
      const best = mean(results.flatMap(({ outcomes }) => outcomes.map(({ model }) => Number(qualityOf(model) === 1))));
      return [cell(results.map(summarizeFleet), "ttft_s"), `${(100 * best).toFixed(0)}%`];
    });
    rows.push([workload.name, ...cells]);
  }
  printTable(
    "With a third of the requests asking for `auto`: their time to first token, and how many got the best model",
    rows,
  );
}

if (import.meta.main) {
  const seeds = Number(process.argv[2] ?? 5);
  compareRouting(seeds);
  compareAuto(seeds);
}
