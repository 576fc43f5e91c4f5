// Compares the planner with the baselines on seeded workloads. Usage: node test/bench/workloads.ts [SEEDS]
import {
  type HostSpec,
  hostSpec,
  POLICY_NAMES,
  type PolicyName,
  simulate,
  summarize,
  type TraceRequest,
} from "../../coordinator/simulator/index.ts";

type Random = () => number;

export interface Workload {
  name: string;
  host: HostSpec;
  trace(random: Random): TraceRequest[];
}

/** mulberry32. */
export function seededRandom(seed: number): Random {
  let state = seed;
  return () => {
    state = (state + 0x6d2b79f5) | 0;
    let mixed = Math.imul(state ^ (state >>> 15), state | 1);
    mixed ^= mixed + Math.imul(mixed ^ (mixed >>> 7), mixed | 61);
    return ((mixed ^ (mixed >>> 14)) >>> 0) / 2 ** 32;
  };
}

function model(name: string, awake_mib: number, rest: object = {}): object {
  const speed = { parallel: 32, token_ms: 25, token_ms_per_request: 0.3, prefill_ms: 200 };
  return { name, awake_mib, asleep_mib: 600, ...speed, sleep_ms: 1500, wake_ms: 2000, load_ms: 40_000, ...rest };
}

function host(gpus: number, models: object[]): HostSpec {
  return hostSpec.parse({ gpus_mib: Array(gpus).fill(24_564), shared_slowdown: 1.4, models });
}

/** Poisson arrivals. Output lengths are log-normal; half of the clients set no useful `max_tokens`. */
export function stream(random: Random, name: string, perSecond: number, fromS: number, toS: number): TraceRequest[] {
  const requests: TraceRequest[] = [];
  const gapS = () => -Math.log(1 - random()) / perSecond;
  for (let atS = fromS + gapS(); atS < toS; atS += gapS()) {
    const normal = Math.sqrt(-2 * Math.log(1 - random())) * Math.cos(2 * Math.PI * random());
    const max_tokens = [128, 512, 4096, null][Math.floor(random() * 4)] ?? null;
    requests.push({
      arrival_ms: Math.round(atS * 1000),
      model: name,
      prompt_tokens: 200,
      max_tokens,
      output_tokens: Math.min(Math.ceil(150 * Math.exp(0.6 * normal)), max_tokens ?? Infinity),
      key: "default",
      priority: "normal",
    });
  }
  return requests;
}

const DURATION_S = 1200;
const inOrder = (requests: TraceRequest[]) => requests.sort((a, b) => a.arrival_ms - b.arrival_ms);

function steady(name: string, spec: HostSpec, perSecond: number[]): Workload {
  const trace = (random: Random) =>
    inOrder(spec.models.flatMap((each, index) => stream(random, each.name, perSecond[index] ?? 0, 0, DURATION_S)));
  return { name, host: spec, trace };
}

/** Each model has bursts of 5 to 25 s at 2 requests a second, about two minutes apart. */
function bursty(name: string, spec: HostSpec): Workload {
  const bursts = (random: Random, modelName: string) =>
    stream(random, modelName, 1 / 120, 0, DURATION_S).flatMap(({ arrival_ms }) =>
      stream(random, modelName, 2, arrival_ms / 1000, arrival_ms / 1000 + 5 + 20 * random()),
    );
  return { name, host: spec, trace: (random) => inOrder(spec.models.flatMap((each) => bursts(random, each.name))) };
}

const oneAtATime = (rest: object = {}): HostSpec =>
  host(
    1,
    ["a", "b", "c"].map((name) => model(name, 18_000, rest)),
  );
const twoOfFour = (rest: object = {}): HostSpec =>
  host(
    1,
    ["a", "b", "c", "d"].map((name) => model(name, 10_500, rest)),
  );
const tenModels = host(4, [
  ...[16_000, 9000, 18_000, 10_000, 14_000, 7000, 17_000, 11_000].map((mib, index) => model(`m${index}`, mib)),
  model("large-a", 36_000, { gpus: 2 }),
  model("large-b", 30_000, { gpus: 2 }),
]);
const zipf = (count: number, first: number) => Array.from({ length: count }, (_, index) => first / (index + 1));

export const WORKLOADS: Workload[] = [
  steady("skewed 80/15/5", oneAtATime(), [0.8, 0.15, 0.05]),
  steady("skewed 97/2/1", oneAtATime(), [0.97, 0.02, 0.01]),
  steady("even, light", oneAtATime(), [0.03, 0.03, 0.03]),
  bursty("bursty", twoOfFour()),
  steady("near capacity", oneAtATime({ parallel: 8 }), [0.5, 0.4, 0.3]),
  steady("steady overload", oneAtATime({ parallel: 8 }), [1, 0.7, 0.4]),
  steady("ten models, four GPUs", tenModels, zipf(10, 0.6)),
  steady("cannot sleep", twoOfFour({ can_sleep: false, load_ms: 8000, stop_ms: 300, parallel: 8 }), zipf(4, 0.3)),
  steady("0.3 s swaps", oneAtATime({ sleep_ms: 100, wake_ms: 200 }), [0.5, 0.3, 0.2]),
  steady("2 min loads", oneAtATime({ can_sleep: false, load_ms: 120_000, stop_ms: 3000 }), [0.3, 0.1, 0.05]),
];

/** Three vLLM models, of which the largest fits only alone. Small enough to replay through the live system. */
export const REPLAY_HOST: HostSpec = hostSpec.parse({
  gpus_mib: [24_564],
  models: [model("large", 18_000), model("medium", 12_000), model("small", 9000)],
});

/** About 1,200 requests over 1,200 s, with `max_tokens` always set. */
export function replayTrace(seed = 1): TraceRequest[] {
  const random = seededRandom(seed);
  const requests = REPLAY_HOST.models.flatMap(({ name }) => stream(random, name, 1 / 3, 0, DURATION_S));
  return inOrder(requests).map((request) => ({ ...request, max_tokens: request.max_tokens ?? 1024 }));
}

/** Time to first token in seconds, as the mean over the seeds of each run's percentile. */
export function measure(workload: Workload, policy: PolicyName, seeds: number): { p50: number; p95: number } {
  const mean = { p50: 0, p95: 0 };
  for (let seed = 1; seed <= seeds; seed++) {
    const { ttft_s, failed } = summarize(simulate(workload.host, workload.trace(seededRandom(seed)), policy));
    if (failed > 0) throw new Error(`${failed} requests failed in "${workload.name}" under ${policy}, seed ${seed}`);
    mean.p50 += (ttft_s.p50 ?? 0) / seeds;
    mean.p95 += (ttft_s.p95 ?? 0) / seeds;
  }
  return mean;
}

if (import.meta.main) {
  const seeds = Number(process.argv[2] ?? 20);
  console.log(`Simulated time to first token, p50 / p95 in seconds, mean of ${seeds} seeds\n`);
  console.log(`| Workload | ${POLICY_NAMES.join(" | ")} | p95 against the best baseline |`);
  console.log(`|${" --- |".repeat(POLICY_NAMES.length + 2)}`);
  for (const workload of WORKLOADS) {
    const results = POLICY_NAMES.map((policy) => measure(workload, policy, seeds));
    const [ours = 0, ...baselines] = results.map(({ p95 }) => p95);
    const cells = results.map(({ p50, p95 }) => `${p50.toFixed(1)} / ${p95.toFixed(1)}`);
    console.log(`| ${workload.name} | ${cells.join(" | ")} | ${(ours / Math.min(...baselines)).toFixed(2)}× |`);
  }
}
