import { expect, test } from "vitest";
import { ROUTING_NAMES, type RoutingName } from "./balancers.ts";
import { type FleetResult, simulateFleet } from "./fleet-simulation.ts";
import { describeFleetRuns, summarizeFleet } from "./fleet-summary.ts";
import { type HostSpec, hostSpec } from "./host-file.ts";
import { simulate } from "./simulation.ts";
import { summarize } from "./summary.ts";
import type { TraceRequest } from "./trace-file.ts";

/** One model fits at a time. */
function host(names: string[], rest: object = {}, start = "asleep"): HostSpec {
  const model = { awake_mib: 8000, parallel: 4, token_ms: 10, sleep_ms: 1000, wake_ms: 2000, load_ms: 45_000, ...rest };
  return hostSpec.parse({ gpus_mib: [10_500], start, models: names.map((name) => ({ name, ...model })) });
}

function requests(count: number, model: string, everyMs: number, fromMs = 0, output_tokens = 501): TraceRequest[] {
  const rest = { model, prompt_tokens: 10, max_tokens: null, output_tokens, key: "k", priority: "normal" as const };
  return Array.from({ length: count }, (_, at) => ({ arrival_ms: fromMs + at * everyMs, ...rest }));
}

const merged = (...parts: TraceRequest[][]): TraceRequest[] => parts.flat().sort((a, b) => a.arrival_ms - b.arrival_ms);
const hostsOf = ({ outcomes }: FleetResult): string => outcomes.map(({ host }) => host).join("");
const TWO_MODELS = merged(requests(60, "a", 2000), requests(40, "b", 3000, 2500));

test.each(ROUTING_NAMES)("under %s, a fleet of one host is that host", (routing) => {
  const spec = host(["a", "b"]);
  const { ttft_s } = summarizeFleet(simulateFleet({ hosts: [spec] }, TWO_MODELS, routing));
  expect(ttft_s).toEqual(summarize(simulate(spec, TWO_MODELS)).ttft_s);
});

test("the router gives each of two rival models a host, where round-robin keeps swapping", () => {
  const fleet = { hosts: [host(["a", "b"]), host(["a", "b"])] };
  const wakes = (routing: RoutingName): number => summarizeFleet(simulateFleet(fleet, TWO_MODELS, routing)).wakes;
  expect(wakes("laneway")).toBe(2);
  expect(wakes("round-robin")).toBeGreaterThan(10);
});

test("a cold burst through many isolates loads one host, and a second when its backlog pays", () => {
  const fleet = { hosts: Array(4).fill(host(["a"], {}, "cold")), isolates: 16 };
  const loads = (count: number): number => summarizeFleet(simulateFleet(fleet, requests(count, "a", 50))).loads;
  expect([loads(20), loads(40)]).toEqual([1, 2]);
});

test("a stale view is put right by the coordinators", () => {
  const fleet = { hosts: [host(["a"]), host(["a"])], isolates: 40 };
  const result = simulateFleet(fleet, requests(40, "a", 1));
  expect(summarizeFleet(result).outbids).toBeGreaterThan(0);
  expect(new Set(hostsOf(result)).size).toBe(2);
});

test("a request that is stuck behind a long one moves to a host that has come free", () => {
  const one = host(["a"], { parallel: 1 });
  const trace = merged(requests(1, "a", 0, 0, 100_000), requests(12, "a", 1500, 4000, 101));
  const { moves, ttft_s } = summarizeFleet(simulateFleet({ hosts: [one, one] }, trace));
  expect(moves).toBeGreaterThan(0);
  expect(ttft_s.max).toBeLessThan(30);
});

test("each baseline follows its own rule", () => {
  const fleet = { hosts: [host(["a"]), host(["a"]), host(["b"])] };
  const trace = merged(requests(1, "a", 0, 0, 100_000), requests(3, "a", 20_000, 20_000));
  const played = (routing: RoutingName): string => hostsOf(simulateFleet(fleet, trace, routing));
  expect([played("round-robin"), played("least-connections"), played("prefer-loaded")]).toEqual([
    "0101",
    "0111",
    "0000",
  ]);
});

test.each(ROUTING_NAMES)("under %s, a model that fits nowhere fails, and years of silence take no time", (routing) => {
  const hosts = [host(["a"], { wake_ms: 1e11 }), host(["huge"], { awake_mib: 99_000 })];
  const result = simulateFleet({ hosts }, merged(requests(2, "a", 1e12), requests(1, "huge", 0)), routing);
  expect(summarizeFleet(result)).toMatchObject({ requests: 3, failed: 1 });
  expect(describeFleetRuns([{ routing, result }], ["x", "y"])).toMatch(/Served by x +2\n.*\n\n.*huge/s);
});
