import { expect, test } from "vitest";
import { Story } from "./story.ts";

test("a replaced lane finishes what it runs, and its queue is served by the new one", () => {
  const story = new Story({ models: { a: { parallel: 1 } } });
  const [running, queued] = story.sendMany(2, "a", { runsS: 10 });
  story.at(5).events();
  story.change("a", { awake_mib: 6000 });
  const late = story.at(13.5).send("a");
  expect(story.at(60).events()).toEqual([
    "5 s: drained a: its settings changed",
    "12 s: stopped a: its settings changed",
    "14.5 s: began loading a: 2 waiting for 15 s",
  ]);
  expect([running, queued, late].map((sent) => sent?.end)).toEqual(["completed", "completed", "completed"]);
  expect(story.view("a")?.deviceMib).toBe(6000);
});

test("a removed model's queue goes elsewhere at once, and its running request finishes", () => {
  const story = new Story({ models: { a: { parallel: 1, pinned: true } } });
  const [running, queued] = story.sendMany(2, "a", { runsS: 10 });
  story.at(5).change("a", null);
  expect(story.at(5).view("a")).toMatchObject({ tier: "unavailable", state: "draining" });
  expect(queued?.refusal?.code).toBe("model_not_found");
  expect(story.at(60).view("a")).toBeUndefined();
  expect(running?.end).toBe("completed");
});

test("the victim of a claimant that is removed goes back to work", () => {
  const story = new Story({ models: { a: {}, b: {} } });
  story.send("a", { runsS: 100 });
  story.at(5).send("b");
  expect(story.at(90).view("a")?.state).toBe("draining");
  story.change("b", null);
  expect(story.at(90).events().at(-1)).toBe("90 s: resumed a: b no longer needs its memory");
});

test("a victim that is removed stops instead of sleeping, and the claimant gets its memory", () => {
  const story = new Story({ models: { a: {}, b: {} } });
  story.send("a", { runsS: 100 });
  const claimant = story.at(5).send("b");
  story.at(90).change("a", null);
  expect(story.at(200).events()).toContain("102 s: stopped a: the host no longer serves it");
  expect(claimant.end).toBe("completed");
});

test("a host that is shutting down turns its queue away and finishes the rest", () => {
  const story = new Story({ models: { a: { parallel: 1 } } });
  const [running, queued] = story.sendMany(2, "a", { runsS: 10 });
  story.at(5).tell({ type: "report", report: { deployments: [], lanes: [], draining: true } });
  expect([queued, story.send("a")].map((sent) => sent?.refusal?.code)).toEqual(["host_draining", "host_draining"]);
  expect(story.at(20) && running?.end).toBe("completed");
  story.connect();
  expect(story.send("a").refusal).toBeNull();
});

test("a lowered limit stops no more lanes than it must, and pinned ones last", () => {
  const small = { awake_mib: 3000 };
  const story = new Story({ models: { a: { ...small, pinned: true }, b: small } });
  const running = story.send("b", { runsS: 20 });
  story.at(10).events();
  const memory = { ...story.host.memory, limit_mib: 4000 };
  story.tell({ type: "report", report: { memory, deployments: [], lanes: [] } });
  expect(story.at(60).events()).toEqual([
    "10 s: drained b: the lanes hold more than the host's memory_limit",
    "24 s: stopped b: the lanes hold more than the host's memory_limit",
  ]);
  expect(running.end).toBe("completed");
});

test("a pin that the config gains or loses takes effect, and one that it only repeats does not undo an admin's", () => {
  const story = new Story({ models: { a: {} } });
  story.revise("a", { pinned: true });
  expect(story.view("a")?.pinned).toBe(true);
  story.admin("unpin", "a");
  story.revise("a", { pinned: true });
  expect(story.view("a")?.pinned).toBe(false);
});

test("a warm lane sheds what it could not start in time, once it knows its pace", () => {
  const story = new Story({ models: { a: { parallel: 1 } } });
  const options = { runsS: 1, shedAboveMs: 30_000 };
  story.send("a", options);
  const burst = story.at(10).sendMany(100, "a", options);
  expect(burst.filter(({ refusal }) => refusal?.code === "queue_full")).toHaveLength(35);
});
