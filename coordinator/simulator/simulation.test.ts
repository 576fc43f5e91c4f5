import { describe, expect, test, vi } from "vitest";
import { Planner } from "../planner/planner.ts";
import { hostSpec, type PolicyName, simulate, summarize, type TraceRequest } from "./index.ts";

const MODEL = {
  awake_mib: 8000,
  parallel: 8,
  token_ms: 10,
  prefill_ms: 300,
  sleep_ms: 1000,
  wake_ms: 2000,
  load_ms: 9000,
};

function hostOf(fields: object, model: object = {}) {
  const models = ["a", "b"].map((name) => ({ name, ...MODEL, ...model }));
  return hostSpec.parse({ gpus_mib: [10_500], models, ...fields });
}

function request(arrival_ms: number, model: string, output_tokens = 101): TraceRequest {
  return { arrival_ms, model, prompt_tokens: 10, max_tokens: 500, output_tokens, key: "k", priority: "normal" };
}

function times(...args: Parameters<typeof simulate>): number[][] {
  return simulate(...args).outcomes.map(({ firstTokenMs, endedMs }) => [firstTokenMs!, Math.round(endedMs!)]);
}

describe("the simulated host", () => {
  test("starts asleep, and charges a wake, the prefill and each later token", () => {
    expect(times(hostOf({}), [request(0, "a")])).toEqual([[2300, 3300]]);
  });

  test("starts cold if asked, or if the engine cannot sleep", () => {
    expect(times(hostOf({ start: "cold" }), [request(0, "a")])).toEqual([[9300, 10_300]]);
    expect(times(hostOf({}, { can_sleep: false }), [request(0, "a")])).toEqual([[9300, 10_300]]);
  });

  test("slows a lane for each request that it runs, only while that request runs", () => {
    const host = hostOf({}, { token_ms_per_request: 5 });
    expect(times(host, [request(0, "a"), request(0, "a", 201)])).toEqual([
      [2300, 4300],
      [2300, 5800],
    ]);
  });

  test("slows lanes that are busy on one GPU, but not on two", () => {
    const trace = [request(0, "a"), request(0, "b"), request(10_000, "a"), request(10_000, "b")];
    const lastOn = (gpus_mib: number[]) => times(hostOf({ gpus_mib, shared_slowdown: 1.5 }), trace).at(-1);
    expect(lastOn([20_000])).toEqual([10_300, 11_800]);
    expect(lastOn([20_000, 20_000])).toEqual([10_300, 11_300]);
  });

  test("makes one transition at a time, or one on each GPU if asked", () => {
    const trace = [request(0, "a"), request(0, "b")];
    const gpus_mib = [10_500, 10_500];
    expect(times(hostOf({ gpus_mib }), trace)[1]?.[0]).toBe(4300);
    expect(times(hostOf({ gpus_mib, transitions: "per_gpu" }), trace)[1]?.[0]).toBe(2300);
  });

  test("counts a model that can never fit as failed, and has no percentiles for it", () => {
    const summary = summarize(simulate(hostOf({}, { awake_mib: 11_000 }), [request(0, "a")]));
    expect(summary).toMatchObject({ requests: 1, failed: 1, ttft_s: { p50: null, p95: null, max: null } });
  });
});

test("the planner hears nothing of a request's length until it ends", () => {
  const step = vi.spyOn(Planner.prototype, "step");
  const heardBeforeFirstEnd = (outputTokens: number) => {
    step.mockClear();
    const trace = Array.from({ length: 12 }, (_, index) => request(index * 400, index % 3 ? "a" : "b", outputTokens));
    simulate(hostOf({}), trace);
    return step.mock.calls.filter(([, nowMs]) => nowMs < 6000);
  };
  const heard = heardBeforeFirstEnd(400);
  expect(heard.length).toBeGreaterThan(12);
  expect(heardBeforeFirstEnd(500)).toEqual(heard);
  step.mockRestore();
});

test.each<[PolicyName, number[]]>([
  ["fifo", [0, 1, 2, 3]],
  ["gated", [0, 2, 1, 3]],
  ["exhaustive", [0, 2, 3, 1]],
])("%s serves in the textbook order", (policy, order) => {
  const trace = [request(0, "a"), request(100, "b"), request(200, "a"), request(2500, "a")];
  const starts = times(hostOf({}, { parallel: 1 }), trace, policy).map(([firstTokenMs]) => firstTokenMs!);
  expect([0, 1, 2, 3].sort((a, b) => starts[a]! - starts[b]!)).toEqual(order);
});
