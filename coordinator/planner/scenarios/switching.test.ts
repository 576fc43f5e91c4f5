import { describe, expect, test } from "vitest";
import { Story } from "./story.ts";

const WIDE = { parallel: 64 };
const count = (events: string[], word: string) => events.filter((line) => line.includes(word)).length;

describe("drains", () => {
  test("a lane closes, finishes its streams and only then sleeps", () => {
    const story = new Story({ models: { a: {}, b: {} } });
    const stream = story.send("a", { runsS: 10 });
    story.at(5).send("b");
    expect(story.at(20).events().slice(1)).toEqual([
      "5 s: drained a for b: 1 waiting",
      "12 s: slept a for b: 1 waiting for 7 s",
      "13 s: woke b: 1 waiting for 8 s",
    ]);
    expect(stream.end).toBe("completed");
  });

  test("a draining lane admits what will end before its slowest request, and holds back what will not", () => {
    const story = new Story({ models: { a: {}, b: WIDE } });
    for (const runsS of [2, 60]) story.sendMany(4, "a", { runsS });
    story.at(100).send("a", { runsS: 60 });
    const rivals = story.at(101).sendMany(30, "b");
    const long = story.at(140).send("a", { runsS: 60 });
    const short = story.send("a", { runsS: 2 });
    story.at(300);
    expect([short.startedS, rivals[0]?.startedS]).toEqual([140, 163]);
    expect(long.startedS).toBeGreaterThan(163);
  });

  test("freed memory belongs to the model that it was freed for", () => {
    const story = new Story({ models: { a: {}, b: {} } });
    story.send("a");
    const rival = story.at(10).send("b");
    const returning = story.at(10.5).sendMany(50, "a");
    story.at(100);
    expect([rival.startedS, returning[0]?.startedS]).toEqual([13, 17]);
  });

  test("a drain is called off when its claimant hangs up", () => {
    const story = new Story({ models: { a: {}, b: {} } });
    story.send("a", { runsS: 60 });
    const rival = story.at(5).send("b");
    story.at(8).hangUp(rival);
    expect(story.send("a", { runsS: 600 }).startedS).toBe(8);
    expect(story.events().at(-1)).toBe("8 s: resumed a: b no longer needs its memory");
  });

  test("a small model that takes nothing from the claimant need not wait for a long drain", () => {
    const story = new Story({ models: { a: {}, b: {}, small: { awake_mib: 1000, asleep_mib: 100 } } });
    story.send("a", { runsS: 60 });
    const rival = story.at(3).send("b");
    const small = story.send("small");
    story.at(100);
    expect([small.startedS, rival.startedS]).toEqual([5, 65]);
  });
});

describe("when to switch", () => {
  test("a lane that has just come up serves its first batch, however many wait elsewhere", () => {
    const story = new Story({ models: { a: {}, b: WIDE } });
    const batch = story.sendMany(4, "a", { runsS: 30 });
    story.sendMany(60, "b");
    story.at(3);
    expect(batch.map(({ startedS }) => startedS)).toEqual([2, 2, 2, 2]);
  });

  test("a busy lane stays open against one request, and closes for a crowd", () => {
    const waitOf = (rivals: number) => {
      const story = new Story({ models: { a: WIDE, b: WIDE } });
      story.stream("a", 0.5, 60, { runsS: 3 });
      const [rival] = story.sendMany(rivals, "b");
      story.stream("a", 0.5, 120, { runsS: 3 });
      return rival!.startedS! - 60;
    };
    expect(waitOf(1)).toBeGreaterThan(15);
    expect(waitOf(60)).toBeLessThan(7);
  });

  test("requests that alternate between two models are served in batches", () => {
    const story = new Story({ models: { a: WIDE, b: WIDE } });
    for (let turn = 0; turn < 200; turn++) story.at(turn / 2).send(turn % 2 === 0 ? "a" : "b", { runsS: 4 });
    expect(count(story.at(200).events(), "woke")).toBeLessThanOrEqual(15);
    expect(Math.max(...story.sent.map(({ startedS, sentS }) => startedS! - sentS))).toBeLessThan(25);
  });

  test("an idle lane leaves at once, however busy it was a while ago", () => {
    const story = new Story({ models: { a: WIDE, b: {} } });
    story.stream("a", 0.1, 20);
    const request = story.at(22).send("b");
    story.at(30);
    expect(request.startedS).toBe(25);
  });

  test("two clients that each send one request after another do not swap at every request", () => {
    const story = new Story({ models: { a: {}, b: {} } });
    const latest = new Map(["a", "b"].map((model) => [model, story.send(model)]));
    for (let tenths = 0; tenths < 2000; tenths++) {
      story.at(tenths / 10);
      for (const [model, { end }] of latest) if (end) latest.set(model, story.send(model));
    }
    expect(story.sent.length / count(story.events(), "woke")).toBeGreaterThan(3);
  });

  test("dearer swaps are made less often, with the same defaults", () => {
    const loadsAt = (load_ms: number) => {
      const llama = { ...WIDE, can_sleep: false, load_ms };
      const story = new Story({ models: { a: llama, b: llama } });
      for (let atS = 0; atS < 600; atS++) story.at(atS).send(atS % 2 === 0 ? "a" : "b");
      return count(story.events(), "began loading");
    };
    expect(loadsAt(1000)).toBeGreaterThan(8 * loadsAt(30_000));
  });

  test("under overload, turns are long enough that swaps take little of the time", () => {
    const story = new Story({ models: { a: {}, b: {} } });
    const requests = [...story.sendMany(200, "a", { runsS: 4 }), ...story.sendMany(200, "b", { runsS: 4 })];
    story.at(420);
    expect(requests.filter(({ end }) => end !== "completed")).toEqual([]);
  });
});

describe("the bound on waiting", () => {
  const swaps = [
    { sleep_ms: 100, wake_ms: 200 },
    { sleep_ms: 6000, wake_ms: 2500 },
    { can_sleep: false, stop_ms: 1000, load_ms: 30_000 },
  ];
  const loads = [
    { name: "light", parallel: 64, everyS: 1, runsS: 5 },
    { name: "heavy", parallel: 64, everyS: 0.2, runsS: 10 },
    { name: "overwhelming", parallel: 4, everyS: 0.5, runsS: 5 },
  ];
  const cases = swaps.flatMap((swap) => loads.map((load) => ({ ...load, swap })));

  test.each(cases)(
    "under $name load, one request starts within the longest running request plus 10 swaps of $swap",
    ({ swap, parallel, everyS, runsS }) => {
      const swapS = ((swap.sleep_ms ?? swap.stop_ms) + (swap.wake_ms ?? swap.load_ms)) / 1000;
      const boundS = runsS + 10 * swapS;
      const story = new Story({ models: { busy: { ...swap, parallel }, rare: swap } });
      story.stream("busy", everyS, 60, { runsS });
      const rare = story.send("rare");
      story.stream("busy", everyS, 60 + boundS, { runsS });
      expect(rare.startedS).not.toBeNull();
    },
  );

  test("a short queue starts within the longest running request plus 20 swaps, however busy its rival", () => {
    const story = new Story({ models: { busy: { parallel: 256 }, rare: {} } });
    story.stream("busy", 0.02, 10);
    const rare = story.sendMany(2, "rare");
    story.stream("busy", 0.02, 10 + 1 + 20 * 3);
    expect(rare.map(({ startedS }) => startedS)).not.toContain(null);
  });

  test("a tensor-parallel model is not starved by pairs that take turns on each of its GPUs", () => {
    const models = { a: WIDE, b: WIDE, c: WIDE, d: WIDE, large: { gpus: 2, awake_mib: 16_000 } };
    const story = new Story({ host: { gpus_mib: [10_500, 10_500] }, models });
    for (let atS = 0; atS < 110; atS++) {
      for (const model of ["a", "b", "c", "d"]) story.at(atS).send(model, { runsS: 4 });
      if (atS === 60) story.send("large");
    }
    expect(story.sent.find(({ request }) => request.model === "large")?.end).toBe("completed");
  });
});
