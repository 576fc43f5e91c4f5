import { expect, test } from "vitest";
import type { Directive } from "./contract.ts";
import { planDirectives } from "./directives.ts";
import { asleep, build, cold, type TestFleet, unavailable, warm } from "./test-fleet.ts";

type Plan = Map<string, Directive>;

const plan = (fleet: TestFleet, previous: Plan = new Map()): Plan => planDirectives(...build(fleet), previous);
const hostsWith = (directives: Plan, field: "keepWarm" | "barred", model = "m"): string[] =>
  [...directives].filter(([, directive]) => directive[field].includes(model)).map(([id]) => id);

test("keeps replicas where the model is awake, and then where it is cheapest", () => {
  const hosts = { a: [cold("m")], b: [asleep("m")], c: [warm("m")], d: [cold("m", { tier: "cold_reclaim" })] };
  const kept = (min_replicas: number): string[] =>
    hostsWith(plan({ hosts, models: { m: { min_replicas } } }), "keepWarm");
  expect([0, 1, 2, 3, 9].map((count) => kept(count).join(""))).toEqual(["", "c", "bc", "abc", "abcd"]);
});

test("leaves a replica where it is when a better host appears", () => {
  const models = { m: { min_replicas: 1 } };
  const before = plan({ hosts: { a: [cold("m")] }, models });
  expect(hostsWith(plan({ hosts: { a: [cold("m")], b: [warm("m")] }, models }, before), "keepWarm")).toEqual(["a"]);
});

test("moves a replica that is crowded out only to a host that has room", () => {
  const models = { m: { min_replicas: 1 } };
  const before = plan({ hosts: { a: [warm("m")] }, models });
  const a = [cold("m", { tier: "cold_reclaim" })];
  const full = [asleep("m", { tier: "sleeping_reclaim" })];
  expect(hostsWith(plan({ hosts: { a, b: full }, models }, before), "keepWarm")).toEqual(["a"]);
  expect(hostsWith(plan({ hosts: { a, b: [cold("m")] }, models }, before), "keepWarm")).toEqual(["b"]);
});

test.each([
  ["goes offline", { deployments: [warm("m")], online: false }],
  ["drains", { deployments: [warm("m")], settings: { draining: true } }],
  ["fails to load it", [unavailable("m")]],
  ["stops offering it", []],
])("replaces a replica whose host %s", (_, a) => {
  const models = { m: { min_replicas: 1, max_replicas: 1 } };
  const before = plan({ hosts: { a: [warm("m")], b: [cold("m")] }, models });
  expect([hostsWith(before, "keepWarm"), hostsWith(before, "barred")]).toEqual([["a"], ["b"]]);
  // A barred deployment shows as unavailable, so the bar must lift before it can be chosen.
  const lifted = plan({ hosts: { a, b: [unavailable("m")] }, models }, before);
  expect(hostsWith(lifted, "barred")).toEqual([]);
  expect(hostsWith(plan({ hosts: { a, b: [cold("m")] }, models }, lifted), "keepWarm")).toEqual(["b"]);
});

test("bars hosts outside the selector, by the admin's labels first", () => {
  const lab = { site: "lab" };
  const hosts = {
    a: { deployments: [warm("m")], labels: lab, settings: { labels: { site: "home" } } },
    b: { deployments: [cold("m")], labels: lab },
    c: [warm("other")],
  };
  const directives = plan({ hosts, models: { m: { selector: lab, min_replicas: 2 } } });
  expect([hostsWith(directives, "keepWarm"), hostsWith(directives, "barred")]).toEqual([["b"], ["a"]]);
});

test("bars the rest only once a model has its most replicas, and keeps the busiest", () => {
  const models = { m: { max_replicas: 2 } };
  expect(hostsWith(plan({ hosts: { a: [warm("m")], b: [cold("m")] }, models }), "barred")).toEqual([]);
  const hosts = { a: [warm("m", { running: 2 })], b: [warm("m")], c: [warm("m", { running: 1 })], d: [cold("m")] };
  expect(hostsWith(plan({ hosts, models }), "barred")).toEqual(["b", "d"]);
});

test("keeps models apart both ways, and gives the only host to the model that has no other", () => {
  const hosts = { a: [warm("m"), cold("n")], b: [cold("m")] };
  const directives = plan({ hosts, models: { m: { min_replicas: 1 }, n: { min_replicas: 1, not_with: ["m", "n"] } } });
  expect(Object.fromEntries(directives)).toEqual({
    a: { draining: false, keepWarm: ["n"], barred: [], apart: [["m", "n"]] },
    b: { draining: false, keepWarm: ["m"], barred: [], apart: [] },
  });
});

test("spreads the replicas of several models", () => {
  const both = [cold("m"), cold("n")];
  const directives = plan({ hosts: { a: both, b: both }, models: { m: { min_replicas: 1 }, n: { min_replicas: 1 } } });
  expect([...directives.values()].map(({ keepWarm }) => keepWarm.length)).toEqual([1, 1]);
});
