import * as fc from "fast-check";
import { expect, test } from "vitest";
import { POLICIES, POLICY_NAMES } from "../../simulator/baselines.ts";
import { Story } from "./story.ts";

// A story throws as soon as memory is overcommitted, a request reaches a lane that is not ready, or one ends twice.
// For a longer search: PLANNER_RUNS=20000 PLANNER_SEED=7 npx vitest run invariants --testTimeout 0
const search = { numRuns: Number(process.env.PLANNER_RUNS ?? 500), seed: Number(process.env.PLANNER_SEED ?? 1) };
const rarely = fc.nat(7).map((roll) => roll === 7);

const model = fc.record({
  gpus: fc.constantFrom(1, 1, 1, 2),
  awake_mib: fc.integer({ min: 2000, max: 11_000 }),
  asleep_mib: fc.integer({ min: 0, max: 2000 }),
  parallel: fc.integer({ min: 1, max: 6 }),
  can_sleep: fc.constantFrom(true, true, false),
  sleep_ms: fc.constantFrom(50, 1000, 6000),
  wake_ms: fc.constantFrom(50, 2000),
  load_ms: fc.constantFrom(300, 20_000),
  pinned: rarely,
  sleep_after_ms: fc.constantFrom(undefined, 0, 5000),
  stop_after_ms: fc.constantFrom(undefined, 0, 30_000),
});

const setting = fc.record({
  host: fc.record({
    gpus_mib: fc.array(fc.constantFrom(10_500, 6500, 16_500), { minLength: 1, maxLength: 4 }),
    ram_mib: fc.constantFrom(undefined, 6000, 16_000),
    limit_mib: fc.constantFrom(undefined, undefined, 9000, 15_000),
    start: fc.constantFrom("asleep", "cold"),
  }),
  models: fc.record({ a: model, b: model, c: model, d: model, e: model }),
  latencyMs: fc.constantFrom(0, 20, 700),
  maxQueued: fc.constantFrom(3, 100),
});

const name = fc.constantFrom("a", "b", "c", "d", "e");
const send = fc.record({
  kind: fc.constant("send"),
  name,
  count: fc.integer({ min: 1, max: 8 }),
  options: fc.record({
    runsS: fc.constantFrom(0, 0.5, 4, 30),
    key: fc.constantFrom("x", "y", "z"),
    priority: fc.constantFrom("high", "normal", "low"),
    maxWaitMs: fc.constantFrom(Infinity, Infinity, 0, 8000),
    refuseAboveMs: fc.constantFrom(null, null, null, 3000),
  }),
});
const fault = fc.oneof(
  fc.record({ kind: fc.constant("crash"), name }),
  fc.record({ kind: fc.constant("fail_transitions") }),
  fc.record({ kind: fc.constant("hang_up"), which: fc.nat() }),
  fc.record({ kind: fc.constant("lose_connection"), forS: fc.constantFrom(0, 1, 25), forgetful: fc.boolean() }),
  fc.record({ kind: fc.constant("admin"), name, action: fc.constantFrom("load", "sleep", "stop", "pin", "unpin") }),
);
const names = fc.subarray(["a", "b", "c", "d", "e"], { maxLength: 3 });
const apart = fc.array(fc.tuple(name, name), { maxLength: 3 });
const fromFleet = fc.oneof(
  fc.record({
    kind: fc.constant("direct"),
    rules: fc.record({ draining: rarely, keepWarm: names, barred: names, apart }, { requiredKeys: [] }),
  }),
  fc.record({ kind: fc.constant("latent"), name, count: fc.integer({ min: 1, max: 4 }) }),
  fc.record({ kind: fc.constant("recall"), which: fc.nat(), alternativeWaitMs: fc.constantFrom(0, 5000) }),
);
const resized = fc.record({
  awake_mib: fc.integer({ min: 2000, max: 11_000 }),
  parallel: fc.integer({ min: 1, max: 6 }),
});
const replace = fc.record({ kind: fc.constant("change"), name, fields: resized });
const remove = fc.record({ kind: fc.constant("change"), name, fields: fc.constant(null) });
const script = fc.array(
  fc.tuple(
    fc.constantFrom(0, 0.01, 0.6, 3, 15),
    fc.oneof({ arbitrary: send, weight: 2 }, { arbitrary: fault, weight: 2 }, fromFleet, fc.oneof(replace, remove)),
  ),
  {
    maxLength: 60,
    size: "max",
  },
);
type Script = typeof script extends fc.Arbitrary<infer Steps> ? Steps : never;

/** Returns when the last step took place. */
function play(story: Story, steps: Script): number {
  let nowS = 0;
  for (const [pauseS, step] of steps) {
    nowS += pauseS;
    story.at(nowS);
    if (step.kind === "send") story.sendMany(step.count, step.name, step.options);
    else if (step.kind === "crash") story.crash(step.name);
    else if (step.kind === "change") story.change(step.name, step.fields);
    else if (step.kind === "admin") story.admin(step.action, step.name);
    else if (step.kind === "direct") story.direct(step.rules);
    else if (step.kind === "latent") {
      for (let count = 0; count < step.count; count++) story.tell({ type: "latent", model: step.name });
    } else if (step.kind === "recall") {
      const id = story.sent.length - 1 - (step.which % 10);
      story.tell({ type: "recall", id, alternativeWaitMs: step.alternativeWaitMs });
    } else if (step.kind === "fail_transitions") {
      for (const lane of story.host.lanes) if (lane.transition) story.crash(lane.spec.name);
    } else if (step.kind === "hang_up") {
      const open = story.sent.filter(({ end }) => end === null);
      if (open.length > 0) story.hangUp(open[step.which % open.length]!);
    } else {
      story.disconnect();
      nowS += step.forS;
      story.at(nowS).connect(step);
    }
  }
  return nowS;
}

test.each(POLICY_NAMES)(
  "under %s, faults break no invariant, and once they stop every queue drains and the host comes to rest",
  async (policy) => {
    const property = fc.property(setting, script, (chosen, steps) => {
      const story = new Story({ ...chosen, policy: POLICIES[policy] });
      const calmS = play(story, steps) + 20_000;
      story.at(calmS).events();
      expect(story.sent.filter(({ end }) => end === null)).toEqual([]);
      for (const { spec, state } of story.host.lanes) {
        const gone =
          steps.flatMap(([, step]) => (step.kind === "change" && step.name === spec.name ? step : [])).at(-1)
            ?.fields === null;
        if (gone) expect([story.view(spec.name), story.host.lane(spec.name).heldMib]).toEqual([undefined, 0]);
        else expect(story.view(spec.name)).toMatchObject({ state, queued: 0, running: 0 });
      }
      const rules = steps.flatMap(([, step]) => (step.kind === "direct" ? [step.rules] : [])).at(-1);
      for (const barred of rules?.barred ?? []) expect(story.host.lane(barred).heldMib).toBe(0);
      for (const [a, b] of rules?.apart ?? [])
        expect(a !== b && story.view(a)?.awake && story.view(b)?.awake).toBeFalsy();
      expect(story.at(2 * calmS).events()).toEqual([]);
    });
    await fc.assert(property, { ...search, numRuns: policy === "laneway" ? search.numRuns : search.numRuns / 10 });
  },
);

test("without faults, pins or deadlines, every request for a model that can fit is served, whatever is kept warm or apart", async () => {
  const sends = fc.array(fc.tuple(fc.constantFrom(0, 0.6, 3, 15), send), { maxLength: 30, size: "max" });
  const property = fc.property(setting, sends, fc.record({ keepWarm: names, apart }), (chosen, steps, rules) => {
    const models = Object.entries(chosen.models).map(([key, each]) => [key, { ...each, pinned: false }]);
    const story = new Story({ ...chosen, models: Object.fromEntries(models), maxQueued: 1000 }).direct(rules);
    const patient: Script = steps.map(([s, step]) => [
      s,
      { ...step, options: { ...step.options, maxWaitMs: Infinity, refuseAboveMs: null } },
    ]);
    story.at(play(story, patient) + 20_000);
    const unserved = story.sent.filter(({ end }) => end !== "completed");
    expect(unserved.filter(({ refusal }) => refusal?.code !== "never_fits" || refusal.retryAfterMs !== null)).toEqual(
      [],
    );
  });
  await fc.assert(property, { ...search, numRuns: search.numRuns / 2 });
});

test("replacing models loses no request", async () => {
  const steps = fc.array(fc.tuple(fc.constantFrom(0, 0.6, 3, 15), fc.oneof(send, replace)), {
    maxLength: 30,
    size: "max",
  });
  const property = fc.property(setting, steps, (chosen, script) => {
    const story = new Story({ ...chosen, maxQueued: 1000 });
    story.at(play(story, script) + 20_000);
    const ends = story.sent.map(({ end, refusal }) => refusal?.code ?? end);
    expect(ends.filter((end) => !["completed", "never_fits", "wait_exceeded", "outbid"].includes(end ?? ""))).toEqual(
      [],
    );
  });
  await fc.assert(property, { ...search, numRuns: search.numRuns / 5 });
});
