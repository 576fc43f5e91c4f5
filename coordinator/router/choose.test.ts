import { describe, expect, test } from "vitest";
import type { Route } from "./contract.ts";
import { asleep, busy, cold, keysOf, routeIn, type TestFleet, unavailable, warm } from "./test-fleet.ts";

const rejections = ({ decision }: Route): Record<string, string | null> =>
  Object.fromEntries(decision.candidates.map(({ provider, rejected }) => [provider, rejected]));
const openai = { openai: { models: ["m"] } };

describe("a named model", () => {
  test("goes where it starts soonest, and is scored by the formula", () => {
    const route = routeIn({ hosts: { a: [busy("m", 20)], b: [busy("m", 6)], c: [warm("m")] } }, "m");
    expect(keysOf(route)).toEqual(["c/m", "b/m", "a/m"]);
    expect(route.decision.candidates.map(({ score }) => score)).toEqual([1, 0.85, 0.5]);
  });

  test("is still ordered by wait once the penalty is full", () => {
    const route = routeIn({ hosts: { a: [busy("m", 300)], b: [busy("m", 90)], c: [busy("m", 200)] } }, "m");
    expect(keysOf(route)).toEqual(["b/m", "c/m", "a/m"]);
  });

  test("may be refused when it is clearly worse than the runner-up, and the last choice may not", () => {
    const { choices } = routeIn({ hosts: { a: [warm("m")], b: [busy("m", 8)] } }, "m");
    expect(choices.map(({ refuseAboveMs }) => refuseAboveMs)).toEqual([10_250, null]);
  });

  test("counts as demand on a host with room when it pushes another model out elsewhere", () => {
    const swap = { tier: "sleeping_reclaim" as const };
    expect(routeIn({ hosts: { a: [asleep("m", swap)], b: [cold("m")] } }, "m").latent?.provider.id).toBe("b");
    expect(routeIn({ hosts: { a: [asleep("m", { ...swap, awake: true })], b: [cold("m")] } }, "m").latent).toBeNull();
    expect(routeIn({ hosts: { a: [busy("m", 5)], b: [cold("m")] } }, "m").latent).toBeNull();
  });

  test("gives each hard filter's reason", () => {
    const site = { site: "lab" };
    const route = routeIn(
      {
        hosts: {
          good: { deployments: [warm("m")], labels: { site: "home" }, settings: { labels: site } },
          elsewhere: [warm("m")],
          drained: { deployments: [warm("m")], labels: site, settings: { draining: true } },
          gone: { deployments: [warm("m")], labels: site, online: false },
          broken: { deployments: [unavailable("m")], labels: site },
          other: { deployments: [warm("m", { type: "rerank" })], labels: site },
          extra: { deployments: [asleep("m")], labels: site },
          tried: { deployments: [warm("m")], labels: site },
        },
        clouds: {
          us: { models: ["m"] },
          slow: {
            models: ["m"],
            settings: { privacy: "eu_cloud" },
            view: { unavailable_until: 9, cause: "rate_limited" },
          },
          down: {
            models: ["m"],
            settings: { privacy: "eu_cloud" },
            view: { unavailable_until: 9, cause: "circuit_open" },
          },
        },
        models: { m: { selector: site, max_replicas: 1 } },
      },
      "m",
      { privacy: "eu_region", failed: new Set(["tried/m"]) },
    );
    expect(rejections(route)).toEqual({
      good: null,
      elsewhere: "selector",
      drained: "draining",
      gone: "offline",
      broken: "unavailable",
      other: "wrong_type",
      extra: "max_replicas",
      tried: "failed",
      us: "privacy",
      slow: "rate_limited",
      down: "cooling_down",
    });
  });

  test("may start elsewhere when its one replica has failed the request", () => {
    const fleet = { hosts: { a: [warm("m")], b: [cold("m")] }, models: { m: { max_replicas: 1 } } };
    expect(keysOf(routeIn(fleet, "m", { failed: new Set(["a/m"]) }))).toEqual(["b/m"]);
  });

  test("is rejected for a capability only if it is known to lack it", () => {
    const hosts = { a: [warm("m")] };
    expect(keysOf(routeIn({ hosts }, "m", { needs: ["vision"] }))).toEqual(["a/m"]);
    const { error } = routeIn({ hosts, models: { m: { capabilities: ["tools"] } } }, "m", { needs: ["vision"] });
    expect(error).toMatchObject({ status: 400, code: "unsupported_capability" });
  });

  test("prefers a context that fits, and otherwise leaves the verdict to the engine", () => {
    const small = [warm("m", { context_length: 4096 })];
    const hosts = { small, large: [cold("m", { context_length: 32_768 })] };
    expect(keysOf(routeIn({ hosts }, "m", { promptTokens: 5000 }))).toEqual(["large/m", "small/m"]);
    expect(rejections(routeIn({ hosts }, "m", { promptTokens: 20_000 })).small).toBe("context_length");
    expect(keysOf(routeIn({ hosts: { small } }, "m", { promptTokens: 20_000 }))).toEqual(["small/m"]);
  });

  test("is offered to hosts that look down only when nothing else can serve", () => {
    const hosts = { gone: { deployments: [warm("m")], online: false }, broken: [unavailable("m")] };
    const route = routeIn({ hosts }, "m");
    expect(keysOf(route)).toEqual(["broken/m", "gone/m"]);
    expect(route.decision.candidates[0]).toMatchObject({ tier: "unavailable", notes: ["last_resort"] });
    expect(keysOf(routeIn({ hosts, clouds: openai }, "m"))).toEqual(["openai/m"]);
  });

  test("lists at most 16 candidates, with room kept for the rejected", () => {
    const hosts = Object.fromEntries(Array.from({ length: 100 }, (_, at) => [`h${at}`, [busy("m", 100 - at)]]));
    const { choices, decision } = routeIn({ hosts: { ...hosts, broken: [unavailable("m")] } }, "m");
    expect(choices.map(({ expectedWaitMs }) => expectedWaitMs / 1000)).toEqual(
      Array.from({ length: 16 }, (_, at) => at + 1),
    );
    expect(decision.candidates.at(-1)?.provider).toBe("broken");
    expect([decision.candidates.length, decision.omitted]).toEqual([16, 85]);
  });
});

describe("a cloud", () => {
  test("stands by while a host would start within the policy's wait", () => {
    const route = routeIn({ hosts: { a: [busy("m", 15)] }, clouds: openai }, "m");
    expect(keysOf(route)).toEqual(["a/m", "openai/m"]);
    expect(route.choices[0]?.refuseAboveMs).toBe(15_000);
  });

  test("takes the overflow, which counts as demand only for a model that is not loaded", () => {
    const unloaded = routeIn({ hosts: { a: [cold("m")] }, clouds: openai }, "m");
    expect(keysOf(unloaded)).toEqual(["openai/m", "a/m"]);
    expect(unloaded.latent).toMatchObject({ model: "m", provider: { id: "a" } });
    const loaded = routeIn({ hosts: { a: [cold("m")], b: [busy("m", 16)] }, clouds: openai }, "m");
    expect([keysOf(loaded)[0], loaded.latent]).toEqual(["openai/m", null]);
  });

  test("takes the overflow with the correction off too", () => {
    const hosts = { a: [cold("m")], b: [cold("m")], c: [cold("m")], d: [cold("m")] };
    expect(keysOf(routeIn({ hosts, clouds: openai, settings: { ettft_correction: false } }, "m"))[0]).toBe("openai/m");
  });

  test("is scored like a host under `equal`, and left out under `never`", () => {
    const fleet = { hosts: { a: [busy("m", 1)] }, clouds: openai };
    expect(keysOf(routeIn({ ...fleet, policies: { default: { cloud: "equal" } } }, "m"))).toEqual(["openai/m", "a/m"]);
    expect(keysOf(routeIn({ ...fleet, policies: { default: { cloud: "never" } } }, "m"))).toEqual(["a/m"]);
  });

  test("that is rate-limited gives a 429 with the time left", () => {
    const clouds = { openai: { models: ["m"], view: { unavailable_until: 7000, cause: "rate_limited" as const } } };
    expect(routeIn({ clouds }, "m").error).toMatchObject({ status: 429, retryAfterMs: 7000 });
  });

  test("is ruled out by the stricter of the key's and the policy's privacy", () => {
    const fleet: TestFleet = { clouds: openai, policies: { strict: { privacy: "local" } } };
    for (const key of [{ privacy: "local" as const }, { policy: "strict" }]) {
      const { error, decision } = routeIn(fleet, "m", key);
      expect([error?.status, error?.code, decision.privacy]).toEqual([403, "privacy_not_met", "local"]);
    }
  });
});

describe("auto", () => {
  const fleet = (hosts: TestFleet["hosts"], rest: TestFleet = {}): TestFleet => ({
    hosts,
    models: {
      big: { ratings: { quality: 0.9 }, prices: { input: 900, output: 900 }, capabilities: ["tools"] },
      small: { ratings: { quality: 0.5 }, prices: { input: 100, output: 100 }, tags: ["SQL", "c++"] },
    },
    policies: { default: { weights: { quality: 1 } }, thrifty: { weights: { cost: 1 } }, capped: { max_price: 500 } },
    ...rest,
  });
  const bothWarm = fleet({ a: [warm("big"), warm("small")] });
  const bigCold = { a: [cold("big"), warm("small")] };

  test("follows the policy's preference between models in the same state", () => {
    expect(keysOf(routeIn(bothWarm, "auto"))).toEqual(["a/big", "a/small"]);
    expect(keysOf(routeIn(bothWarm, "auto", { policy: "thrifty" }))).toEqual(["a/small", "a/big"]);
    const slow = { expected_wait_ms: 120_000 };
    expect(keysOf(routeIn(fleet({ a: [cold("small", slow), cold("big", slow)] }), "auto"))[0]).toBe("a/big");
  });

  test("takes a lesser model that is warm, and notes demand for the better one", () => {
    const { decision, latent } = routeIn(fleet(bigCold), "auto");
    expect(decision.candidates.map(({ model, weight, score }) => [model, weight, score])).toEqual([
      ["small", 5, 5],
      ["big", 9, 9 - 0.75 * 4 * 1.5],
    ]);
    expect([decision.correction_changed, latent?.model]).toEqual([true, "big"]);
  });

  test("waits a little for the better model, up to where the scores meet", () => {
    const [first] = routeIn(fleet({ a: [asleep("big"), warm("small")] }), "auto").choices;
    expect(first).toMatchObject({ model: "big", refuseAboveMs: 40_000 * 1.25 + 250 });
  });

  test("goes by weight alone with the correction off", () => {
    const { choices, decision } = routeIn(fleet(bigCold, { settings: { ettft_correction: false } }), "auto");
    expect(choices[0]).toMatchObject({ model: "big", refuseAboveMs: null });
    expect(decision.correction_changed).toBe(false);
  });

  test.each([
    ["Write sql, please", 7],
    ["SQL in C++", 9],
    ["mysql and sqlite", 5],
    ["ésql", 5],
  ])("finds tags as whole words in %j", (prompt, weight) => {
    const { candidates } = routeIn(bothWarm, "auto", { prompt }).decision;
    expect(candidates.find(({ model }) => model === "small")?.weight).toBe(weight);
  });

  test("counts similarity to a description", () => {
    const similarities = new Map(Object.entries({ small: 0.8, big: 0.1 }));
    expect(keysOf(routeIn(bothWarm, "auto", { similarities }))[0]).toBe("a/small");
  });

  test("filters by key, price, known capability, context and the policy's list", () => {
    expect(keysOf(routeIn(bothWarm, "auto", { allowedModels: ["small"] }))).toEqual(["a/small"]);
    expect(keysOf(routeIn(bothWarm, "auto", { policy: "capped" }))).toEqual(["a/small"]);
    expect(keysOf(routeIn(bothWarm, "auto", { needs: ["tools"] }))).toEqual(["a/big"]);
    const short = fleet({ a: [warm("big", { context_length: 200 }), warm("small")] });
    expect(keysOf(routeIn(short, "auto", { maxTokens: 101 }))).toEqual(["a/small"]);
    const listed = { ...bothWarm, policies: { default: { models: ["small", "gone"] } } };
    expect(keysOf(routeIn(listed, "auto"))).toEqual(["a/small"]);
    expect(routeIn(bothWarm, "auto", { type: "embedding" }).error?.code).toBe("no_eligible_model");
  });
});
