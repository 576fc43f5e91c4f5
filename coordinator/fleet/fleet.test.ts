import { DatabaseSync } from "node:sqlite";
import { describe, expect, test } from "vitest";
import { cutTo, MAX_PENDING_STATUS_CHARS, MAX_STATUS_CHARS } from "./bounded-status.ts";
import { History } from "./history.ts";
import { SwitchClock } from "./switch-clock.ts";
import { deployment, lane, published } from "./test-hosts.ts";
import { wouldFit } from "./would-fit.ts";

describe("a host's history", () => {
  const queued = (count: number) => published("h", ["a"], { deployments: [deployment("a", { queued: count })] });
  const open = () => {
    const db = new DatabaseSync(":memory:");
    const history = new History({ exec: (query, ...values) => db.prepare(query).all(...values) });
    return { history, writes: () => db.prepare("select total_changes() as count").get()?.count };
  };

  test("is not written to when only signals change", () => {
    const { history, writes } = open();
    for (const running of [0, 1, 2]) history.add(published("h", ["a"], { lanes: [lane("a", { running })] }), running);
    expect(writes()).toBe(1);
  });

  test("merges a queue's changes but keeps their peak, and never merges a change of state", () => {
    const { history } = open();
    for (const [second, count] of [0, 9, 2].entries()) history.add(queued(count), second * 1000);
    history.add(queued(1), 20_000);
    history.add(published("h", ["a"], { lanes: [lane("a", { state: "asleep" })] }), 20_001);
    expect(history.between("h", 0, 30_000)).toMatchObject([
      { queued: 2, queued_peak: 9, lanes: [{ state: "ready", memory_mib: { 0: 2000 } }] },
      { queued: 1, queued_peak: 1 },
      { queued: 0, lanes: [{ state: "asleep", memory_mib: { 0: 100 } }] },
    ]);
    expect(history.between("h", 15_000, 16_000)).toMatchObject([{ queued_peak: 9 }]);
  });

  test.each([
    ["samples", 1, 5200],
    ["bytes", 250, 200],
  ])("is bounded in %s, and drops the oldest", (_, models, changes) => {
    const { history } = open();
    const names = Array.from({ length: models }, (_, index) => String(index).padEnd(200, "x"));
    for (let at = 1; at <= changes; at++)
      history.add(published("h", names, { status: at % 2 ? "online" : "offline" }), at);
    const samples = history.between("h", 0, changes);
    expect(samples.length).toBeLessThanOrEqual(Math.min(5000, changes - 1));
    expect(JSON.stringify(samples).length).toBeLessThan(4.1 * 2 ** 20);
    expect(samples.at(-1)?.at).toBe(new Date(changes).toISOString());
  });
});

test("a switch lasts from the first victim's leaving until the model is ready, and a failed one is not counted", () => {
  const clock = new SwitchClock();
  const reason = { kind: "make_room", for_model: "b", waiting: 1, waited_ms: 0 } as const;
  const at = (now: number, state: "starting" | "ready" | "failed") =>
    clock.gapsMs({ lanes: [lane("b", { state })], deployments: [deployment("b", { awake: state !== "failed" })] }, now);
  for (const [action, ms] of [
    ["drain", 0],
    ["sleep", 1000],
    ["stop", 1200],
  ] as const)
    clock.note({ action, reason, at: ms });
  expect([at(2000, "starting"), at(4000, "ready"), at(5000, "ready")]).toEqual([[], [3000], []]);
  clock.note({ action: "sleep", reason, at: 6000 });
  expect([at(7000, "failed"), at(60_000, "ready")]).toEqual([[], []]);
});

test("a model would fit where devices and the owner's limit could hold it, and now where they have room", () => {
  const large = deployment("large", { footprint: { ...deployment("").footprint, awake_mib: 22_000 } });
  const hosts = [
    published("has-it", ["large"]),
    published("busy", ["small"]),
    published("free", []),
    published("limited", [], { memory_limit_mib: 20_000 }),
    published("away", [], { status: "offline" }),
  ];
  expect(wouldFit([large], hosts)).toMatchObject([
    { provider: "free", fits_now: true, expected_wait_ms: 9000 },
    { provider: "busy", fits_now: false },
  ]);
  expect(wouldFit([{ ...large, gpus: 2 }], hosts)).toEqual([]);
  expect(wouldFit([{ ...large, engine: "external" }], hosts)).toEqual([]);
});

test("a status that is too large loses its causes before any model, and a sound one loses nothing", () => {
  const models = Array.from({ length: 256 }, (_, index) => `organisation/model-${index}`);
  const sound = published("h", models);
  expect(cutTo(MAX_STATUS_CHARS / 2, sound)).toBe(sound);
  const cause = "x".repeat(1000);
  const wordy = published("h", [], {
    deployments: models.map((model) => deployment(model, { detail: cause })),
    lanes: models.map((model) => lane(model, { error: cause })),
  });
  expect(cutTo(MAX_STATUS_CHARS, wordy)).toEqual(sound);
  expect(cutTo(MAX_PENDING_STATUS_CHARS, wordy)).toEqual(published("h", models.slice(0, 64)));
});
