// Times the router's choice, and what keeping its view costs. Usage: node test/bench/router.ts
import { gzipSync } from "node:zlib";
import type { RouteRequest } from "../../coordinator/router/contract.ts";
import { planDirectives } from "../../coordinator/router/directives.ts";
import {
  ask,
  asleep,
  build,
  busy,
  cold,
  routerFor,
  type TestFleet,
  warm,
} from "../../coordinator/router/test-fleet.ts";
import { seededRandom } from "./workloads.ts";

const WARM_UP_MS = 200;
const TIMED_MS = 500;
const PROMPT = "Explain what this query does, and how an index on the orders table would speed it up. ".repeat(12);

interface Case {
  name: string;
  fleet: TestFleet;
  model: string;
}

/** Each host offers `perHost` of the `models`, in a mix of states. */
function fleetOf(hostCount: number, models: number, perHost: number): TestFleet {
  const random = seededRandom(1);
  const states = [warm, warm, (model: string) => busy(model, Math.ceil(random() * 20)), asleep, cold];
  const nameOf = (at: number): string => `owner/model-${at % models}-instruct`;
  const hosts = Array.from({ length: hostCount }, (_, host) => {
    const deployments = Array.from({ length: perHost }, (_, at) => {
      const state = states[Math.floor(random() * states.length)] ?? warm;
      return { ...state(nameOf(host * perHost + at)), service_ms: Math.round(2000 + random() * 8000) };
    });
    return [`host-${Math.floor(random() * 2 ** 32).toString(16)}-${host}`, { deployments, labels: { site: "lab" } }];
  });
  const settings = Array.from({ length: models }, (_, at) => [
    nameOf(at),
    { ratings: { quality: random() }, tags: ["code", "query", `topic${at}`], min_replicas: 1 },
  ]);
  const policies = { default: { weights: { quality: 1 } } };
  return { hosts: Object.fromEntries(hosts), models: Object.fromEntries(settings), policies };
}

/** The median and the 99th percentile of one call, in microseconds. */
function timeUs(call: (round: number) => void): string {
  const samplesUs: number[] = [];
  const startedMs = performance.now();
  for (let round = 0, nowMs = startedMs; nowMs - startedMs < WARM_UP_MS + TIMED_MS; round++) {
    const beforeMs = performance.now();
    call(round);
    nowMs = performance.now();
    if (beforeMs - startedMs > WARM_UP_MS) samplesUs.push((nowMs - beforeMs) * 1000);
  }
  samplesUs.sort((a, b) => a - b);
  return [0.5, 0.99].map((share) => samplesUs[Math.floor(share * samplesUs.length)]?.toFixed(1)).join(" / ");
}

/** As at the edge: each choice is offered, at 1,000 requests a second, so that hints and affinity are in play. */
function timeChoosing({ fleet, model }: Case): string {
  const router = routerFor(fleet);
  const requests = Array.from({ length: 1000 }, (_, id): RouteRequest => {
    return ask(model, { conversation: { id, prefixTokens: (id % 2) * 500 }, prompt: PROMPT });
  });
  return timeUs((round) => {
    const request = requests[round % requests.length] ?? ask(model);
    const [choice] = router.route(request, round).choices;
    if (!choice) throw new Error(`There was no choice for ${model}`);
    router.offered(choice, request, round);
  });
}

const NAMED = "owner/model-0-instruct";
const LARGE = fleetOf(1000, 50, 5);
const CASES: Case[] = [
  { name: "1 deployment", fleet: fleetOf(1, 1, 1), model: NAMED },
  { name: "100 deployments of one model", fleet: fleetOf(100, 1, 1), model: NAMED },
  { name: "`auto` among 100 deployments of 20 models", fleet: fleetOf(20, 20, 5), model: "auto" },
  { name: "1,000 hosts, a model on 100 of them", fleet: LARGE, model: NAMED },
  { name: "1,000 hosts, a model on all of them", fleet: fleetOf(1000, 5, 5), model: NAMED },
  { name: "1,000 hosts, `auto` among all 5,000 deployments", fleet: LARGE, model: "auto" },
];

console.log("| Choosing | p50 / p99, µs |\n| --- | --- |");
for (const each of CASES) console.log(`| ${each.name} | ${timeChoosing(each)} |`);

console.log("\n| Hosts, 5 models each | View, KiB | Gzipped | Parsing, µs | `update`, µs | `planDirectives`, µs |");
console.log(`|${" --- |".repeat(6)}`);
for (const fleet of [fleetOf(20, 20, 5), LARGE]) {
  const [catalogue, view] = build(fleet);
  const json = JSON.stringify(view);
  const router = routerFor(fleet);
  const directives = planDirectives(catalogue, view, new Map());
  const cells = [
    view.hosts.length,
    ...[json, gzipSync(json)].map(({ length }) => (length / 1024).toFixed(1)),
    timeUs(() => JSON.parse(json)),
    timeUs((round) => router.update(catalogue, view, round)),
    timeUs(() => planDirectives(catalogue, view, directives)),
  ];
  console.log(`| ${cells.join(" | ")} |`);
}
