import { describe, expect, test } from "vitest";
import { Story } from "./story.ts";

const COLD = { start: "cold" };

describe("starts", () => {
  test("many requests for a cold model share one load, which outlives them", () => {
    const story = new Story({ host: COLD, models: { a: {} } });
    const impatient = story.sendMany(5, "a");
    story.at(3);
    for (const request of impatient) story.hangUp(request);
    const retry = story.at(10).send("a");
    expect(story.at(30).events()).toEqual(["0 s: began loading a: 1 waiting"]);
    expect(retry.startedS).toBe(20);
  });

  test("a request that arrives during a stop waits for it, and loads the model again", () => {
    const story = new Story({ models: { a: { stop_after_ms: 7000, stop_ms: 2000 } } });
    story.send("a");
    const request = story.at(11).send("a");
    expect(story.at(33).events().slice(1)).toEqual([
      "10 s: stopped a: idle for 7 s",
      "12 s: began loading a: 1 waiting for 1 s",
    ]);
    expect(request.startedS).toBe(32);
  });

  test("a request waits while its model's files are fetched, and is refused if that fails", () => {
    const story = new Story({ host: COLD, models: { a: {} } });
    story.revise("a", { status: "preparing" });
    const request = story.send("a");
    expect(story.at(100).events()).toEqual([]);
    story.revise("a", { status: "failed", detail: "the disk is full" });
    expect(request.refusal?.message).toBe("a could not be prepared: the disk is full");
  });

  test("an external server takes requests with no command", () => {
    const story = new Story({ host: COLD, models: { a: {} } });
    story.revise("a", { engine: "external" });
    expect(story.send("a").startedS).toBe(0);
    expect(story.admin("stop", "a")).toContain("external server");
    expect(story.events()).toEqual([]);
  });
});

describe("idle lanes", () => {
  test("sleep, and later stop", () => {
    const story = new Story({ models: { a: { sleep_after_ms: 60_000, stop_after_ms: 600_000 } } });
    story.send("a");
    story.at(50).send("a");
    expect(story.at(1000).events().slice(1)).toEqual([
      "111 s: slept a: idle for 60 s",
      "651 s: stopped a: idle for 10 min",
    ]);
  });

  test("keep their clocks when the coordinator loses its memory", () => {
    const story = new Story({ models: { a: { sleep_after_ms: 60_000 } } });
    story.send("a");
    story.at(40).connect({ forgetful: true });
    expect(story.at(100).events().slice(1)).toEqual(["63 s: slept a: idle for 60 s"]);
  });
});

describe("failures", () => {
  test("a failed load refuses its queue with the cause, backs off, and is tried again", () => {
    const story = new Story({ host: COLD, models: { a: {} } });
    const first = story.send("a");
    story.at(5).crash("a");
    const cooling = story.at(6).send("a");
    story.at(7).send("a");
    story.at(12).crash("a");
    const last = story.at(16).send("a");
    expect(story.at(40).events()).toEqual([
      "0 s: began loading a: 1 waiting",
      "5 s: a failed to load (cooling down for 2 s): the engine crashed",
      "7 s: began loading a: 1 waiting",
      "12 s: a failed to load (cooling down for 4 s): the engine crashed",
      "16 s: began loading a: 1 waiting",
    ]);
    const refusal = { code: "lane_failed", message: "a failed to load: the engine crashed" };
    expect(first.refusal).toEqual({ ...refusal, retryAfterMs: 2000 });
    expect(cooling.refusal).toEqual({ ...refusal, retryAfterMs: 1000 });
    expect(last.end).toBe("completed");
  });

  test("the back-off stops growing at five minutes", () => {
    const story = new Story({ host: COLD, models: { a: {} } });
    for (let atS = 0; atS < 12_000; atS += 1000) {
      story.at(atS).send("a");
      story.at(atS + 1).crash("a");
    }
    expect(story.at(12_000).events().at(-1)).toContain("cooling down for 5 min");
  });

  test("a failed wake cools down and loads afresh, and its requests keep their places", () => {
    const story = new Story({ models: { a: {} } });
    const before = story.send("a");
    story.at(1).crash("a");
    const during = story.at(2).send("a");
    expect(story.at(30).events().slice(1)).toEqual([
      "1 s: a failed to wake (cooling down for 2 s): the engine crashed",
      "3 s: began loading a: 2 waiting for 3 s",
    ]);
    expect([before.end, during.end]).toEqual(["completed", "completed"]);
  });

  test("a lost connection refuses the queue, and the next inventory picks up a load that went on", () => {
    const story = new Story({ host: COLD, models: { a: {} } });
    const queued = story.send("a");
    story.at(5).disconnect();
    expect([queued.refusal?.code, story.send("a").refusal?.code]).toEqual(["host_offline", "host_offline"]);
    story.at(10).connect({ forgetful: true });
    const next = story.send("a");
    expect(story.at(30).events()).toEqual(["0 s: began loading a: 1 waiting"]);
    expect(next.startedS).toBe(20);
  });

  test("a report from before the latest command does not reopen a lane", () => {
    const story = new Story({ models: { a: {} } });
    story.send("a");
    const stale = story.at(10).host.report(story.host.lane("a"), 10_000);
    story.admin("sleep", "a");
    story.tell({ type: "report", report: stale });
    expect(story.send("a").startedS).toBeNull();
  });
});

describe("pins", () => {
  test("a pinned model comes up unasked, never idles out, and returns after a crash", () => {
    const story = new Story({ models: { a: { pinned: true, sleep_after_ms: 1000 } } });
    story.at(100).crash("a");
    expect(story.at(200).events()).toEqual([
      "0 s: woke a: it is pinned",
      "100 s: a failed (cooling down for 2 s): the engine crashed",
      "102 s: began loading a: it is pinned",
    ]);
  });

  test("a pinned model is no victim until it is unpinned", () => {
    const story = new Story({ models: { a: { pinned: true }, b: {} } });
    expect(story.at(10).send("b").refusal?.message).toBe(
      "b needs 8000 MiB, and pinned models (a) leave 2000 MiB. Unpin one.",
    );
    expect(story.admin("pin", "b")).toMatch(/pinned models \(a\)/);
    story.admin("unpin", "a");
    const request = story.send("b");
    story.at(20);
    expect(request.end).toBe("completed");
  });

  test.each([
    ["pin", false],
    ["unpin", true],
  ] as const)("a report that repeats the host's config does not undo an admin's %s", (action, configured) => {
    const story = new Story({ models: { a: { pinned: configured } } });
    story.admin(action, "a");
    story.at(10).revise("a", { pinned: configured });
    expect(story.view("a")?.pinned).toBe(!configured);
  });
});

describe("admins", () => {
  test("load, sleep, wake and stop a model", () => {
    const story = new Story({ host: COLD, models: { a: {} } });
    story.admin("load", "a");
    story.at(30).admin("sleep", "a");
    story.at(40).admin("wake", "a");
    story.at(50).admin("stop", "a");
    expect(story.at(60).events()).toEqual([
      "0 s: began loading a: an admin asked",
      "30 s: slept a: an admin asked",
      "40 s: woke a: an admin asked",
      "50 s: stopped a: an admin asked",
    ]);
  });

  test("a stop lets running requests finish, and admits no more", () => {
    const story = new Story({ models: { a: {} } });
    const running = story.send("a", { runsS: 10 });
    story.at(5).admin("stop", "a");
    expect(story.send("a").startedS).toBeNull();
    expect(story.at(12).events().slice(1)).toEqual([
      "5 s: drained a: an admin asked",
      "12 s: stopped a: an admin asked",
    ]);
    expect(running.end).toBe("completed");
  });

  test("a load makes room even on a busy host", () => {
    const story = new Story({ models: { a: {}, b: {} } });
    story.stream("a", 0.5, 30);
    story.admin("load", "b");
    story.stream("a", 0.5, 34);
    expect(story.events()).toContainEqual(expect.stringMatching(/woke b: an admin asked/));
  });

  test("are told why not", () => {
    const models = { pinned: { pinned: true }, llama: { can_sleep: false }, huge: { awake_mib: 20_000 } };
    const story = new Story({ models });
    expect(story.admin("stop", "pinned")).toBe("pinned is pinned. Unpin it first.");
    expect(story.admin("sleep", "llama")).toBe("llama cannot sleep. Stop it instead.");
    expect(story.admin("pin", "huge")).toContain("needs 20000 MiB");
    expect(story.admin("load", "nothing")).toBe("This host does not serve nothing.");
    story.disconnect();
    expect(story.admin("load", "llama")).toBe("The host is offline.");
  });
});
