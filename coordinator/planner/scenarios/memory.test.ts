import { describe, expect, test } from "vitest";
import { Story } from "./story.ts";

const TWO_GPUS = { gpus_mib: [10_500, 10_500] };
const HALF = { awake_mib: 4000 };

describe("the ledger", () => {
  test("a lane that is falling asleep still holds its awake size", () => {
    const story = new Story({ models: { a: {}, b: {} } });
    story.send("a");
    const request = story.at(10).send("b");
    expect(story.at(10.5).view("b")?.state).toBe("asleep");
    expect(story.at(20).events()).toEqual([
      "0 s: woke a: 1 waiting",
      "10 s: slept a for b: 1 waiting",
      "11 s: woke b: 1 waiting for 1 s",
    ]);
    expect(request.startedS).toBe(13);
  });

  test("two cold models that ask together take turns, and reserve nothing in advance", () => {
    const story = new Story({ host: { start: "cold" }, models: { a: {}, b: {} } });
    const requests = [story.send("a"), story.send("b")];
    story.at(60);
    expect(requests.map(({ startedS }) => startedS)).toEqual([20, 42]);
  });

  test("lanes that fit together start one at a time on a GPU, and at once on different GPUs", () => {
    const startsOn = (gpus_mib: number[]) => {
      const story = new Story({ host: { gpus_mib, start: "cold" }, models: { a: HALF, b: HALF } });
      const requests = [story.send("a"), story.send("b")];
      story.at(60);
      return requests.map(({ startedS }) => startedS);
    };
    expect(startsOn([10_500])).toEqual([20, 40]);
    expect(startsOn([10_500, 10_500])).toEqual([20, 20]);
  });

  test("headroom is never lent", () => {
    const story = new Story({ models: { a: { awake_mib: 5000 }, b: { awake_mib: 5001 } } });
    story.send("a");
    story.at(10).send("b");
    expect(story.at(20).view("a")?.state).toBe("asleep");
  });

  test("a wake heeds what other programs took while the lane slept", () => {
    const story = new Story({ models: { a: HALF, b: HALF } });
    story.send("a");
    story.at(10).othersHold(3000);
    story.send("b");
    expect(story.at(20).events()).toContain("10 s: slept a for b: 1 waiting");
  });

  test("the owner's limit makes rivals of lanes on different GPUs", () => {
    const story = new Story({ host: { ...TWO_GPUS, limit_mib: 12_000 }, models: { a: {}, b: {} } });
    story.send("a");
    story.at(10).send("b");
    expect(story.at(20).events()).toContain("10 s: slept a for b: 1 waiting");
  });

  test("a measured footprint replaces the estimate", () => {
    const story = new Story({ models: { a: HALF, b: HALF } });
    story.send("a");
    const footprint = { awake_mib: 7000, asleep_mib: 500, asleep_ram_mib: 0, source: "measured" } as const;
    story.at(10).revise("a", { footprint });
    story.send("b");
    expect(story.events()).toContain("10 s: slept a for b: 1 waiting");
  });
});

describe("victims", () => {
  test("a tensor-parallel lane needs its share on each GPU, so several victims drain together", () => {
    const story = new Story({ host: TWO_GPUS, models: { a: {}, b: {}, large: { gpus: 2, awake_mib: 16_000 } } });
    story.send("a", { runsS: 10 });
    story.send("b", { runsS: 10 });
    story.at(5).events();
    const request = story.send("large");
    expect([story.view("a")?.state, story.view("b")?.state]).toEqual(["draining", "draining"]);
    story.at(30);
    expect(request.startedS).toBe(15);
    expect(story.view("large")).toMatchObject({ state: "ready", devices: ["gpu0", "gpu1"] });
  });

  test("an idle lane on another GPU is left alone, since it would free nothing", () => {
    const story = new Story({ host: TWO_GPUS, models: { a: {}, elsewhere: {}, b: {} } });
    story.send("elsewhere");
    story.send("a", { runsS: 20 });
    story.at(10).send("b");
    expect(story.at(40).events().slice(2)).toEqual([
      "10 s: drained a for b: 1 waiting",
      "22 s: slept a for b: 1 waiting for 12 s",
      "23 s: woke b: 1 waiting for 13 s",
    ]);
  });

  test("an idle lane goes before a busy one, and no more go than must", () => {
    const story = new Story({ models: { busy: HALF, idle: HALF, c: HALF } });
    story.send("busy", { runsS: 60 });
    story.send("idle");
    story.at(10).events();
    story.send("c");
    expect(story.at(20).events()).toEqual(["10 s: slept idle for c: 1 waiting", "11 s: woke c: 1 waiting for 1 s"]);
  });

  test("a tensor-parallel load takes the GPUs of one wide victim rather than two narrow ones", () => {
    const wide = { gpus: 2, awake_mib: 16_000 };
    const host = { gpus_mib: [10_500, 10_500, 10_500, 10_500], start: "cold" };
    const story = new Story({ host, models: { a: {}, old: wide, b: {}, next: wide } });
    for (const model of ["old", "a", "b"]) story.send(model);
    story.at(1000).events();
    story.send("next");
    expect(story.at(1030).events()).toEqual([
      "1000 s: slept old for next: 1 waiting",
      "1001 s: began loading next: 1 waiting for 1 s",
    ]);
  });

  test("a sleeping lane is stopped only when its residue is what is short", () => {
    const story = new Story({ models: { small: { asleep_mib: 1500 }, a: {}, large: { awake_mib: 9000 } } });
    story.send("a");
    story.at(10).send("large");
    story.at(20);
    expect(["small", "a", "large"].map((model) => story.view(model)?.state)).toEqual(["stopped", "asleep", "ready"]);
  });

  test("a llama.cpp lane stops and reloads", () => {
    const llama = { can_sleep: false, load_ms: 5000, stop_ms: 500 };
    const story = new Story({ models: { a: llama, b: llama } });
    story.send("a");
    story.at(10).send("b");
    story.at(30).send("a");
    expect(story.at(40).events()).toEqual([
      "0 s: began loading a: 1 waiting",
      "10 s: stopped a for b: 1 waiting",
      "10.5 s: began loading b: 1 waiting for 500 ms",
      "30 s: stopped b for a: 1 waiting",
      "30.5 s: began loading a: 1 waiting for 500 ms",
    ]);
  });

  test("two busy models that sleep on one GPU part company when another GPU has been idle", () => {
    const story = new Story({ host: TWO_GPUS, models: { a: {}, unused: {}, b: {} } });
    for (let atS = 0; atS < 300; atS += 2) story.at(atS).send(atS % 4 === 0 ? "a" : "b", { runsS: 3 });
    expect(story.events().filter((line) => line.includes("to load it on other devices"))).toHaveLength(1);
    expect([story.view("a")?.state, story.view("b")?.state]).toEqual(["ready", "ready"]);
  });
});

describe("host RAM", () => {
  test("a victim is stopped when RAM could never hold its weights", () => {
    const story = new Story({ host: { ram_mib: 4000 }, models: { a: {}, b: {} } });
    story.send("a");
    story.at(30).send("b");
    expect(story.events()).toContain("30 s: stopped a: host RAM is too short for it to sleep");
  });

  test("a sleeping lane that nobody uses gives up its RAM to one that is used", () => {
    const story = new Story({ host: { ram_mib: 9000 }, models: { unused: {}, a: {}, b: {} } });
    story.send("a");
    story.at(30).events();
    story.send("b");
    expect(story.at(40).events()).toEqual([
      "30 s: stopped unused: host RAM is too short for a to sleep",
      "31 s: slept a for b: 1 waiting for 1 s",
      "32 s: began loading b: 1 waiting for 2 s",
    ]);
  });

  test("a rebuilt coordinator still counts the RAM of a lane that is stopping", () => {
    const host = { ...TWO_GPUS, ram_mib: 9000 };
    const story = new Story({ host, models: { old: { stop_ms: 5000 }, a: {} } });
    story.admin("load", "a");
    story.at(30).admin("stop", "old");
    story.at(31).connect({ forgetful: true });
    story.admin("sleep", "a");
    expect(story.at(40).events().at(-1)).toBe("35 s: slept a: an admin asked");
  });
});

describe("a model that does not fit", () => {
  test.each([
    [{}, { awake_mib: 12_000 }, "a needs 12000 MiB, and its host can lend at most 10000 MiB. Give it more memory"],
    [
      { limit_mib: 6000 },
      {},
      "a needs 8000 MiB, and its host can lend at most 6000 MiB. Raise the host's memory_limit",
    ],
    [{}, { gpus: 2 }, "a needs 2 GPUs, and its host has 1."],
  ])("is refused at once, with both sizes: %j %j", (host, model, message) => {
    const story = new Story({ host, models: { a: model } });
    const refusal = { code: "never_fits", message: expect.stringContaining(message), retryAfterMs: null };
    expect(story.send("a").refusal).toEqual(refusal);
    expect(story.view("a")).toMatchObject({ tier: "unavailable", expectedWaitMs: null });
    expect(story.events()).toEqual([]);
  });

  test("may be tried again if other programs are in the way", () => {
    const story = new Story({ models: { a: {} } });
    story.othersHold(5000);
    expect(story.send("a").refusal).toMatchObject({
      message: expect.stringContaining("5000 MiB"),
      retryAfterMs: 30_000,
    });
    story.othersHold(0);
    const request = story.send("a");
    story.at(10);
    expect(request.end).toBe("completed");
  });
});
