import { describe, expect, test } from "vitest";
import { type Sent, Story } from "./story.ts";

/** One model that is awake at 10 s. */
function warm(parallel: number, maxQueued?: number): Story {
  const story = new Story({ models: { a: { parallel } }, maxQueued });
  story.admin("wake", "a");
  return story.at(10);
}

const started = (requests: Sent[]) => requests.filter(({ startedS }) => startedS !== null).length;

describe("fairness among keys", () => {
  test("with 500 requests queued from one key, another key's request takes the next free slot", () => {
    const story = warm(1);
    story.sendMany(510, "a", { key: "flood" });
    const single = story.at(15.5).send("a", { key: "other" });
    expect(story.view("a")?.queued).toBeGreaterThan(500);
    story.at(20);
    expect(single.startedS).toBe(16);
  });

  test("even when the flood is old enough to have aged", () => {
    const story = warm(1);
    story.sendMany(1000, "a", { key: "flood" });
    const single = story.at(400.5).send("a", { key: "other" });
    story.at(405);
    expect(single.startedS).toBe(401);
  });

  test("keys get equal tokens, not equal requests", () => {
    const story = warm(1);
    const long = story.sendMany(100, "a", { key: "long", runsS: 4 });
    const short = story.sendMany(100, "a", { key: "short", runsS: 1 });
    story.at(130);
    expect(started(short) / started(long)).toBeCloseTo(4, 0);
  });

  test("a key that was absent has saved up no credit", () => {
    const story = warm(1);
    const early = story.sendMany(200, "a", { key: "early" });
    const late = story.at(110).sendMany(100, "a", { key: "late" });
    story.at(130);
    expect([started(early), started(late)]).toEqual([111, 10]);
  });
});

describe("priorities", () => {
  test("high goes before normal, and normal before low", () => {
    const story = warm(1);
    story.send("a");
    const requests = (["low", "normal", "high"] as const).map((priority) => story.send("a", { priority }));
    story.at(20);
    expect(requests.map(({ startedS }) => startedS)).toEqual([13, 12, 11]);
  });

  test("a low request rises a step every 30 s, so endless high ones cannot starve it", () => {
    const story = warm(1);
    story.sendMany(3, "a", { key: "urgent", priority: "high" });
    const low = story.send("a", { key: "batch", priority: "low" });
    story.stream("a", 1, 100, { key: "urgent", priority: "high" });
    expect(low.startedS).toBe(70);
  });
});

describe("refusals", () => {
  test("a full queue says when to come back, from the estimate", () => {
    const story = warm(1, 10);
    story.send("a", { runsS: 2 });
    story.at(20).sendMany(11, "a", { runsS: 2 });
    expect(story.send("a").refusal).toMatchObject({ code: "queue_full", retryAfterMs: 22_000 });
  });

  test("in a full queue, the key that holds most gives up a place", () => {
    const story = warm(1, 10);
    const flood = story.sendMany(11, "a", { key: "flood" });
    expect(story.send("a", { key: "other" }).refusal).toBeNull();
    expect(flood.at(-1)?.refusal?.code).toBe("queue_full");
  });

  test("a request is refused at its deadline, with what is left of the load", () => {
    const story = new Story({ host: { start: "cold" }, models: { a: {} } });
    const request = story.send("a", { maxWaitMs: 5000 });
    story.at(5);
    expect(request.refusal).toEqual({
      code: "wait_exceeded",
      message: "The request waited 5 s and a is still loading. Try again later.",
      retryAfterMs: 15_000,
    });
  });

  test("an unknown model is refused for good", () => {
    expect(warm(1).send("b").refusal).toMatchObject({ code: "model_not_found", retryAfterMs: null });
  });
});

describe("admission", () => {
  test("follows the concurrency that the agent last reported", () => {
    const story = warm(8);
    story.revise("a", { parallel: 2 });
    const requests = story.sendMany(8, "a");
    expect(started(requests)).toBe(2);
    story.revise("a", { parallel: 6 });
    expect(started(requests)).toBe(6);
  });

  test("backs off while 8 wait inside the engine, but not when that number is unknown", () => {
    const story = warm(100);
    story.sendMany(20, "a", { runsS: 60 });
    story.revise("a", {}, { waiting: 8 });
    const request = story.send("a");
    expect(request.startedS).toBeNull();
    story.at(11).revise("a", {}, { waiting: null });
    expect(request.startedS).toBe(11);
  });
});

test("the forecast gives each model its tier and wait from measured costs", () => {
  const small = { awake_mib: 1000, asleep_mib: 100 };
  const llama = { can_sleep: false };
  const models = { warm: {}, sleeping: small, rival: {}, cold: { ...small, ...llama }, coldRival: llama };
  const story = new Story({ models });
  story.send("warm");
  story.at(10);
  expect(Object.keys(models).map((model) => [story.view(model)?.tier, story.view(model)?.expectedWaitMs])).toEqual([
    ["warm", 0],
    ["sleeping", 2000],
    ["sleeping_reclaim", 3000],
    ["cold", 20_000],
    ["cold_reclaim", 21_000],
  ]);
});
