import { describe, expect, test } from "vitest";
import type { Choice, RouteRequest } from "./contract.ts";
import { Hints } from "./hints.ts";
import type { Router } from "./router.ts";
import { ask, asleep, build, busy, cold, routerFor, type TestFleet, warm } from "./test-fleet.ts";

function first(router: Router, request: RouteRequest, nowMs = 0): Choice {
  const [choice] = router.route(request, nowMs).choices;
  if (!choice) throw new Error("There was no choice");
  return choice;
}

function send(router: Router, request: RouteRequest, nowMs = 0): Choice {
  const choice = first(router, request, nowMs);
  router.offered(choice, request, nowMs);
  return choice;
}

const turn = (id: number, prefixTokens: number): RouteRequest => ask("m", { conversation: { id, prefixTokens } });
const range = (length: number): number[] => Array.from({ length }, (_, at) => at);
const THREE_WARM = { hosts: { a: [warm("m")], b: [warm("m")], c: [warm("m")] } };

describe("against a stale view", () => {
  test("a burst fills warm lanes evenly", () => {
    const router = routerFor(THREE_WARM);
    const hosts = range(12).map(() => send(router, ask("m")).provider.id);
    expect(hosts.sort().join("")).toBe("aaaabbbbcccc");
  });

  test("isolates whose estimates differ send a cold burst to one host", () => {
    const hosts = range(20).flatMap((isolate) => {
      const seen = (host: number) => [cold("m", { expected_wait_ms: 42_000 + ((isolate * 7 + host * 3) % 8) * 1000 })];
      const router = routerFor({ hosts: { a: seen(0), b: seen(1), c: seen(2) } });
      return range(5).map((at) => send(router, turn(isolate * 5 + at, 0)).provider.id);
    });
    expect(new Set(hosts).size).toBe(1);
  });

  test("a second host loads only once the backlog pays for it", () => {
    const router = routerFor({ hosts: { a: [cold("m")], b: [cold("m")], c: [cold("m")] } });
    const hosts = range(50).map(() => send(router, ask("m")).provider.id);
    // Four run at once, and each one after them adds a second, against a surcharge of 23 s.
    expect(hosts.findIndex((host) => host !== hosts[0])).toBeGreaterThanOrEqual(26);
    expect(new Set(hosts).size).toBe(2);
  });

  test("max_replicas holds before the view shows the first replica", () => {
    const router = routerFor({ hosts: { a: [asleep("m")], b: [asleep("m")] }, models: { m: { max_replicas: 1 } } });
    expect(new Set(range(100).map(() => send(router, ask("m")).key)).size).toBe(1);
  });

  test("2,000 short requests a second do not look like a queue", () => {
    const fleet = { hosts: { a: [warm("m", { parallel: 16, running: 10, service_ms: 5 })], b: [asleep("m")] } };
    const router = routerFor(fleet);
    for (const at of range(8000)) {
      if (at % 2000 === 0) router.update(...build(fleet), at / 2);
      const { key, expectedWaitMs } = send(router, ask("m"), at / 2);
      if (key !== "a/m" || expectedWaitMs > 0) expect.unreachable(`Request ${at} waits ${expectedWaitMs} ms on ${key}`);
    }
  });

  test("offers count until the view shows them, and never twice", () => {
    const fleet = { hosts: { a: [warm("m")] } };
    const router = routerFor(fleet);
    for (const _ of range(6)) send(router, ask("m"), 100);
    router.update(...build(fleet), 100);
    expect(first(router, ask("m"), 100).expectedWaitMs).toBe(3000);
    router.update(...build({ hosts: { a: [busy("m", 3)] } }), 200);
    expect(first(router, ask("m"), 200).expectedWaitMs).toBe(3000);
  });

  test("a refusal sends the request to the runner-up, and is forgotten in time", () => {
    const router = routerFor({ hosts: { a: [warm("m")], b: [busy("m", 5)] } });
    router.outbid(send(router, ask("m")), 30_000, 0);
    expect(router.route(ask("m"), 0).choices.map((choice) => choice.expectedWaitMs)).toEqual([5000, 30_000]);
    expect(first(router, ask("m"), 3000).key).toBe("a/m");
  });
});

describe("a conversation", () => {
  test("keeps to one lane across isolates that remember nothing", () => {
    const homes = range(30).map((id) => {
      const hosts = [0, 500, 1000].map((tokens) => send(routerFor(THREE_WARM), turn(id, tokens)).key);
      expect(new Set(hosts).size).toBe(1);
      return hosts[0];
    });
    expect(new Set(homes).size).toBe(3);
  });

  test("follows its first turn when load sent that elsewhere", () => {
    for (const id of range(10)) {
      const router = routerFor({ hosts: { a: [warm("m", { running: 3 })], b: [warm("m")] } });
      expect(send(router, turn(id, 0)).key).toBe("b/m");
      router.update(...build({ hosts: { a: [warm("m")], b: [warm("m", { running: 3 })] } }), 5000);
      expect(router.route(turn(id, 500), 5000).decision.candidates[0]).toMatchObject({
        provider: "b",
        notes: ["affinity"],
      });
    }
  });

  test("is not driven off a one-slot lane by its own last turns", () => {
    const one = [warm("m", { parallel: 1 })];
    const router = routerFor({ hosts: { a: one, b: one } });
    const keys = [0, 1, 2, 3, 4, 5].map((index) => send(router, turn(1, 50 * index), 20 * index).key);
    expect(new Set(keys).size).toBe(1);
  });

  test("leaves once the wait outweighs the prefill saved", () => {
    const router = routerFor({ hosts: { a: [warm("m")] } });
    send(router, turn(1, 0));
    router.update(...build({ hosts: { a: [busy("m", 4)], b: [warm("m")] } }), 5000);
    expect(first(router, turn(1, 10_000), 5000).key).toBe("a/m");
    expect(first(router, turn(1, 2000), 5000).key).toBe("b/m");
  });

  test("is forgotten after many others", () => {
    const hints = new Hints();
    for (const id of range(20_001)) hints.remember(id, "a/m");
    expect([hints.holderOf(0), hints.holderOf(10_000)]).toEqual([undefined, "a/m"]);
  });
});

describe("an alternative", () => {
  function alternativeIn(fleet: TestFleet): Choice | null {
    const current = first(routerFor({ hosts: { a: [warm("m")] } }), ask("m"));
    return routerFor(fleet).alternative(ask("m"), current, 0);
  }

  test("is one that starts much sooner, with the cost of one more lane counted", () => {
    expect(alternativeIn({ hosts: { a: [busy("m", 20)], b: [busy("m", 12)] } })).toBeNull();
    expect(alternativeIn({ hosts: { a: [busy("m", 20)], b: [warm("m")] } })).toMatchObject({ key: "b/m" });
    expect(alternativeIn({ hosts: { a: [busy("m", 20)], b: [asleep("m")] } })?.expectedWaitMs).toBe(4250);
  });

  test("is a cloud only past the policy's wait", () => {
    const clouds = { openai: { models: ["m"] } };
    expect(alternativeIn({ hosts: { a: [busy("m", 14)] }, clouds })).toBeNull();
    expect(alternativeIn({ hosts: { a: [busy("m", 16)] }, clouds })?.key).toBe("openai/m");
  });

  test("is a fallback only when the host has gone", () => {
    const models = { m: { fallbacks: ["n"] } };
    expect(alternativeIn({ hosts: { a: [busy("m", 50)], b: [warm("n")] }, models })).toBeNull();
    const a = { deployments: [busy("m", 50)], online: false };
    expect(alternativeIn({ hosts: { a, b: [warm("n")] }, models })?.key).toBe("b/n");
  });
});
