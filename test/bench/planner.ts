// Times the planner's steps on a crowded host: 50 models on 8 GPUs. Usage: node test/bench/planner.ts
import type { PlannerEvent } from "../../coordinator/planner/contract.ts";
import { Planner } from "../../coordinator/planner/planner.ts";
import { hostSpec } from "../../coordinator/simulator/index.ts";
import { SimulatedHost } from "../../coordinator/simulator/simulated-host.ts";
import { seededRandom } from "./workloads.ts";

const MODELS = 50;
const KEYS = 100;
const WARM_UP_STEPS = 20_000;
const TIMED_STEPS = 40_000;
const OUTPUT_TOKENS = 200;

function crowdedHost(canSleep: boolean): SimulatedHost {
  const models = Array.from({ length: MODELS }, (_, index) => {
    const gpus = index % 10 === 0 ? 2 : 1;
    const memory = { gpus, awake_mib: gpus * (6000 + (index % 7) * 2000), asleep_mib: gpus * 400 };
    const costs = { can_sleep: canSleep, sleep_ms: 1000, wake_ms: 2500, load_ms: 10_000 };
    return { name: `m${index}`, parallel: 16, token_ms: 30, prefill_ms: 200, ...memory, ...costs };
  });
  return new SimulatedHost(hostSpec.parse({ gpus_mib: Array(8).fill(24_564), transitions: "per_gpu", models }));
}

/** Runs the host with its queue topped up to `queued`, and returns each step's microseconds by type of event. */
function timeSteps(host: SimulatedHost, queued: number): Map<string, number[]> {
  const planner = new Planner();
  const random = seededRandom(1);
  const timesUs = new Map<string, number[]>();
  const waiting = new Map<number, string>();
  let [nowMs, steps, lastId] = [0, -queued, 0];
  const step = (event: PlannerEvent): void => {
    const startedMs = performance.now();
    const effects = planner.step(event, nowMs);
    const tookUs = (performance.now() - startedMs) * 1000;
    if (!timesUs.has(event.type)) timesUs.set(event.type, []);
    if (++steps > WARM_UP_STEPS) timesUs.get(event.type)?.push(tookUs);
    for (const effect of effects) {
      if (effect.type === "refuse") throw new Error(effect.refusal.message);
      if (effect.type === "command") host.command(effect.command, nowMs);
      if (effect.type !== "dispatch") continue;
      host.lane(waiting.get(effect.id) ?? "").admit(effect.id, Math.ceil(random() * OUTPUT_TOKENS), nowMs);
      waiting.delete(effect.id);
    }
  };
  step({ type: "inventory", inventory: host.inventory(0) });
  while (steps < WARM_UP_STEPS + TIMED_STEPS) {
    while (waiting.size < queued) {
      const [model, key] = [`m${Math.floor(random() * MODELS)}`, `k${Math.floor(random() * KEYS)}`];
      waiting.set(++lastId, model);
      const size = { promptTokens: 100, maxTokens: OUTPUT_TOKENS };
      step({ type: "arrive", request: { id: lastId, model, key, priority: "normal", maxWaitMs: 1e9, ...size } });
    }
    const fromMs = nowMs;
    nowMs = Math.max(nowMs, Math.min(planner.nextTickMs() ?? Infinity, host.nextEventMs(nowMs)));
    for (const id of host.generate(fromMs, nowMs)) {
      step({ type: "leave", id, completed: true, promptTokens: 100, outputTokens: OUTPUT_TOKENS / 2 });
    }
    for (const lane of host.lanes.filter(({ transition }) => transition && transition.endsAtMs <= nowMs)) {
      lane.settle(nowMs);
      step({ type: "report", report: host.report(lane, nowMs) });
    }
    if ((planner.nextTickMs() ?? Infinity) <= nowMs) step({ type: "tick" });
  }
  return timesUs;
}

/** A request that finds its lane ready and a slot free: its arrival and its end together. */
function warmRequestUs(): number {
  const host = crowdedHost(true);
  const planner = new Planner();
  const lane = host.lane("m1");
  lane.begin({ id: 1, model: "m1", action: "wake", devices: [] }, 0);
  lane.settle(0);
  planner.step({ type: "inventory", inventory: host.inventory(0) }, 0);
  const count = 1_000_000;
  const startedMs = performance.now();
  for (let id = 0; id < count; id++) {
    const request = {
      id,
      model: "m1",
      key: "k",
      priority: "normal",
      promptTokens: 9,
      maxTokens: 9,
      maxWaitMs: 9,
    } as const;
    planner.step({ type: "arrive", request }, id);
    planner.step({ type: "leave", id, completed: true, promptTokens: 9, outputTokens: 9 }, id + 1);
  }
  return ((performance.now() - startedMs) * 1000) / count;
}

function cell(timesUs: number[]): string {
  const sorted = timesUs.toSorted((a, b) => a - b);
  return [0.5, 0.99].map((share) => sorted[Math.floor(share * sorted.length)]?.toFixed(0) ?? "-").join(" / ");
}

const TYPES = ["arrive", "leave", "report", "tick"];
console.log(`Microseconds per step, p50 / p99, with ${MODELS} models on 8 GPUs\n`);
console.log(`| Engines | Queued | All steps | ${TYPES.join(" | ")} |\n|${" --- |".repeat(TYPES.length + 3)}`);
for (const canSleep of [true, false]) {
  for (const queued of [1000, 10_000]) {
    const timesUs = timeSteps(crowdedHost(canSleep), queued);
    const cells = [[...timesUs.values()].flat(), ...TYPES.map((type) => timesUs.get(type) ?? [])].map(cell);
    console.log(`| ${canSleep ? "can sleep" : "cannot sleep"} | ${queued} | ${cells.join(" | ")} |`);
  }
}
console.log(`\nA warm request, from arrival to end: ${warmRequestUs().toFixed(2)} µs`);
