import * as fc from "fast-check";
import { expect, test } from "vitest";
import { privacy } from "../../schema/catalogue.ts";
import type { Choice, RouteRequest } from "./contract.ts";
import { planDirectives } from "./directives.ts";
import type { Router } from "./router.ts";
import { ask, asleep, build, busy, cold, routerFor, type TestFleet, unavailable, warm } from "./test-fleet.ts";

const RUNS = { seed: 20_261, numRuns: 500 };
const MODELS = ["m", "n", "o"];
const model = fc.constantFrom(...MODELS);
const someModels = fc.subarray(MODELS, { minLength: 1 });
const rarely = fc.constantFrom(false, false, false, true);
const labels = fc.constantFrom<Record<string, string>>({}, {}, { site: "lab" });
const optional = <T>(value: fc.Arbitrary<T>): fc.Arbitrary<T | undefined> =>
  fc.option(value, { nil: undefined, freq: 2 });

const deployment = fc.tuple(
  model,
  fc.constantFrom(warm, asleep, cold, unavailable, (name: string) => busy(name, 30)),
  fc.constantFrom(null, 50, 4096),
);
const host = fc.record({
  deployments: fc
    .uniqueArray(deployment, { selector: ([name]) => name, minLength: 1 })
    .map((all) => all.map(([name, state, context_length]) => ({ ...state(name), context_length }))),
  online: rarely.map((offline) => !offline),
  labels,
  settings: fc.record({ draining: rarely, privacy: fc.constantFrom("local", "local", "eu_region") }),
});
const cloud = fc.record({
  models: someModels,
  settings: fc.record({ privacy: fc.constantFrom("eu_cloud", "eu_region", "any") }),
  view: optional(fc.constant({ unavailable_until: 500, cause: "rate_limited" as const })),
});
const settings = fc.record({
  aliases: fc.subarray(["alias"]),
  fallbacks: fc.shuffledSubarray([...MODELS, "alias", "virtual", "x:m"]),
  ratings: fc.record({ quality: fc.constantFrom(0, 0.5, 1) }),
  selector: labels,
  min_replicas: fc.nat(3),
  max_replicas: optional(fc.integer({ min: 1, max: 2 })),
  not_with: fc.subarray(MODELS, { maxLength: 1 }),
});
const policy = fc.record({
  privacy: fc.constantFrom(...privacy.options),
  cloud: fc.constantFrom("overflow", "equal", "never"),
  weights: fc.constant({ quality: 1 }),
});
const fleets: fc.Arbitrary<TestFleet> = fc.record({
  hosts: fc.record({ a: host, b: host, c: host }, { requiredKeys: [] }),
  clouds: fc.record({ x: cloud, y: cloud }, { requiredKeys: ["x"] }),
  models: fc.record({ m: settings, n: settings, o: settings, virtual: settings }, { requiredKeys: [] }),
  policies: fc.record({ default: policy }),
  settings: fc.record({ ettft_correction: rarely.map((off) => !off), default_models: fc.record({ chat: model }) }),
});
const requests: fc.Arbitrary<RouteRequest> = fc
  .record({
    model: fc.constantFrom(...MODELS, "alias", "virtual", "auto", "x:m", "a:n", null),
    privacy: fc.constantFrom(...privacy.options),
    allowedModels: fc.option(someModels, { freq: 2 }),
    conversation: fc.option(fc.record({ id: fc.nat(1), prefixTokens: fc.constantFrom(0, 5000) })),
  })
  .map((rest) => ask(rest.model, rest));

/** Every choice that the edge could be given: while each in turn is outbid, looks for an alternative, and fails. */
function everyChoice(router: Router, request: RouteRequest): Choice[] {
  const seen: Choice[] = [];
  const failed = new Set<string>();
  for (let nowMs = 0; ; nowMs += 200) {
    const attempt = { ...request, failed };
    const { choices, error, latent, decision } = router.route(attempt, nowMs);
    expect(decision.privacy).toBeOneOf(privacy.options.slice(0, privacy.options.indexOf(request.privacy) + 1));
    const [first] = choices;
    expect(error === null).toBe(first !== undefined);
    if (!first) return seen;
    expect(choices.filter(({ key }) => failed.has(key))).toEqual([]);
    expect(latent?.provider.kind).not.toBe("cloud");
    router.offered(first, attempt, nowMs);
    router.outbid(first, 100_000, nowMs);
    seen.push(...choices, router.alternative(attempt, first, nowMs) ?? first);
    failed.add(first.key);
  }
}

test("a local request never gets a cloud, on any path", () => {
  const property = fc.property(fleets, requests, fc.boolean(), (fleet, request, byKey) => {
    const router = routerFor({ ...fleet, policies: { ...fleet.policies, strict: { privacy: "local" } } });
    // A laxer request in the same conversation leaves hints that point at clouds.
    everyChoice(router, { ...request, privacy: "any" });
    const local: RouteRequest = byKey ? { ...request, privacy: "local" } : { ...request, policy: "strict" };
    expect(everyChoice(router, local).filter(({ provider }) => provider.kind === "cloud")).toEqual([]);
  });
  fc.assert(property, RUNS);
});

test("every choice obeys privacy, the key's models, the selector and drains", () => {
  const property = fc.property(fleets, requests, (fleet, request) => {
    const [catalogue, view] = build(fleet);
    const rules = catalogue.policies.get("default");
    const levels = [request.privacy, rules?.privacy ?? "any"].map((level) => privacy.options.indexOf(level));
    for (const choice of everyChoice(routerFor(fleet), request)) {
      const provider = catalogue.providers.find(({ id }) => id === choice.provider.id);
      expect(privacy.options.indexOf(provider?.settings.privacy ?? "any")).toBeLessThanOrEqual(Math.min(...levels));
      expect(provider?.settings.draining).toBe(false);
      expect(request.allowedModels ?? MODELS).toContain(choice.model);
      const hostView = view.hosts.find(({ id }) => id === choice.provider.id);
      if (hostView) expect(hostView.labels).toMatchObject(catalogue.models.get(choice.model)?.selector ?? {});
      else expect(rules?.cloud).not.toBe("never");
    }
  });
  fc.assert(property, RUNS);
});

test("routing changes nothing, and never sets a limit that its own estimate breaks", () => {
  const property = fc.property(fleets, requests, (fleet, request) => {
    const router = routerFor(fleet);
    const route = router.route(request, 0);
    expect(router.route(request, 0)).toEqual(route);
    for (const choice of route.choices)
      expect(choice.refuseAboveMs ?? Infinity).toBeGreaterThanOrEqual(choice.expectedWaitMs);
  });
  fc.assert(property, RUNS);
});

test("directives obey every rule, and are the same when planned again", () => {
  const property = fc.property(fleets, fleets, (earlier, fleet) => {
    const [catalogue, view] = build(fleet);
    const directives = planDirectives(catalogue, view, planDirectives(...build(earlier), new Map()));
    expect(planDirectives(catalogue, view, directives)).toEqual(directives);
    for (const { draining, keepWarm, barred, apart } of directives.values()) {
      expect(keepWarm.filter((name) => draining || barred.includes(name))).toEqual([]);
      expect(apart.filter((pair) => pair.every((name) => keepWarm.includes(name)))).toEqual([]);
    }
    for (const [name, { min_replicas, max_replicas = Infinity }] of catalogue.models) {
      const kept = [...directives.values()].filter(({ keepWarm }) => keepWarm.includes(name));
      expect(kept.length).toBeLessThanOrEqual(Math.min(min_replicas, max_replicas));
      const running = view.hosts.filter(({ id, online, deployments }) => {
        const open = online && !directives.get(id)?.draining && !directives.get(id)?.barred.includes(name);
        return open && deployments.some((each) => each.model === name && each.awake);
      });
      expect(running.length).toBeLessThanOrEqual(max_replicas);
    }
  });
  fc.assert(property, RUNS);
});
