import { describe, expect, test } from "vitest";
import { type Sent, Story } from "./story.ts";

const RIVALS = { models: { a: {}, b: {} } };
const ROOMY = { host: { gpus_mib: [10_500, 10_500] }, models: { a: {}, b: {} } };
const APART: [string, string][] = [["a", "b"]];

function recall(story: Story, { request }: Sent, alternativeWaitMs: number): void {
  story.tell({ type: "recall", id: request.id, alternativeWaitMs });
}

function latent(story: Story, model: string, count: number): void {
  for (let sent = 0; sent < count; sent++) story.tell({ type: "latent", model });
}

describe("a request with somewhere else to go", () => {
  test("is outbid with the fresh estimate, and wakes nothing", () => {
    const story = new Story(RIVALS);
    expect(story.send("a", { refuseAboveMs: 1999 }).refusal).toMatchObject({ code: "outbid", retryAfterMs: 2000 });
    expect([story.events(), story.view("a")?.awake]).toEqual([[], false]);
    const patient = story.send("a", { refuseAboveMs: 2000 });
    expect(story.at(5).send("a", { refuseAboveMs: 0 }).startedS).toBe(5);
    expect(patient.startedS).toBe(2);
  });

  test("moves only if what is left of its own wait is much worse", () => {
    const story = new Story({ models: { a: { parallel: 1 } } });
    const sent = story.sendMany(6, "a", { runsS: 5 });
    const otherKey = story.send("a", { key: "other" });
    story.at(2);
    for (const each of [...sent, otherKey].reverse()) recall(story, each, 6000);
    expect([...sent, otherKey].map(({ refusal }) => refusal?.code ?? "")).toEqual([
      "",
      "",
      "moved",
      "moved",
      "moved",
      "moved",
      "",
    ]);
  });

  test("calls off the drain that it caused when it moves", () => {
    const story = new Story(RIVALS);
    story.send("a", { runsS: 60 });
    const waiting = story.at(3).send("b");
    story.at(4).events();
    recall(story, waiting, 0);
    expect(story.events()).toEqual(["4 s: resumed a: b no longer needs its memory"]);
  });
});

describe("the estimate", () => {
  test("of a load that was never measured borrows from the model nearest in size", () => {
    const story = new Story({ host: { start: "cold" }, models: { a: { awake_mib: 4000 }, b: { awake_mib: 6000 } } });
    story.revise("b", { costs: { ...story.host.lane("b").costs, load_ms: null } });
    expect(story.view("b")?.expectedWaitMs).toBe(30_000);
  });

  test("counts the turns of the models that are ahead", () => {
    const story = new Story({ models: { a: {}, b: {}, c: {} } });
    for (const model of ["a", "b"]) story.sendMany(4, model, { runsS: 7 });
    const expectedS = (story.view("c")?.expectedWaitMs ?? 0) / 1000;
    const last = story.send("c");
    story.at(100);
    expect([expectedS, last.startedS]).toEqual([23, 22]);
  });
});

describe("a directive", () => {
  test("drains the host: running requests finish, and the rest are refused until it resumes", () => {
    const story = new Story({ models: { a: { parallel: 1 } } });
    const [running, queued] = story.sendMany(2, "a", { runsS: 5 });
    story.at(3).direct({ draining: true });
    expect([queued?.refusal?.code, story.view("a")?.tier]).toEqual(["host_draining", "unavailable"]);
    story.at(10).connect();
    expect([running?.end, story.send("a").refusal?.code]).toEqual(["completed", "host_draining"]);
    expect(story.direct({}).send("a").startedS).toBe(10);
  });

  test("stops a barred model once it has run empty, even if it is pinned", () => {
    const story = new Story({ models: { a: { pinned: true } } });
    const running = story.at(2).send("a", { runsS: 5 });
    story.events();
    expect(story.direct({ barred: ["a"] }).send("a").refusal?.code).toBe("model_barred");
    expect(story.at(100).events()).toEqual([
      "2 s: drained a: its selector, its max_replicas or the host's allowed models rule this host out",
      "7 s: stopped a: its selector, its max_replicas or the host's allowed models rule this host out",
    ]);
    expect([running.end, story.admin("load", "a")]).toEqual(["completed", expect.stringMatching(/may not run/)]);
    expect(story.direct({}).events()).toEqual(["100 s: began loading a: it is pinned"]);
  });

  test("lets a lane stay when its bar is lifted in mid-drain", () => {
    const story = new Story(RIVALS);
    story.send("a", { runsS: 5 });
    story
      .at(3)
      .direct({ barred: ["a"] })
      .events();
    expect(story.direct({}).at(100).events()).toEqual(["3 s: resumed a: it may stay after all"]);
  });

  test("keeps a model warm past its idle time, and through a crash", () => {
    const story = new Story({ models: { a: { sleep_after_ms: 5000 } } }).direct({ keepWarm: ["a"] });
    expect(story.at(100).events()).toEqual(["0 s: woke a: it is kept warm for its min_replicas"]);
    expect(story.admin("sleep", "a")).toMatch(/kept warm/);
    story.crash("a");
    expect(story.at(200).view("a")?.state).toBe("ready");
    expect(story.direct({}).at(210).view("a")?.state).toBe("asleep");
  });

  test("makes a warm model yield to requests, and return only when they have stopped", () => {
    const story = new Story(RIVALS).direct({ keepWarm: ["a"] });
    story.at(10).events();
    const sent = story.stream("b", 5, 100);
    expect([sent[0]?.startedS, story.view("a")?.state]).toEqual([13, "asleep"]);
    expect(story.at(200).events().slice(2)).toEqual([
      "104 s: slept b for a",
      "105 s: woke a: it is kept warm for its min_replicas",
    ]);
  });

  test("does not swap two warm models that cannot both fit", () => {
    expect(
      new Story(RIVALS)
        .direct({ keepWarm: ["a", "b"] })
        .at(1000)
        .events(),
    ).toHaveLength(1);
  });

  test("has models that are apart take turns, though there is room for both", () => {
    const story = new Story(ROOMY).direct({ apart: APART });
    const [first, second] = [story.send("a"), story.send("b")];
    expect(story.view("b")).toMatchObject({ tier: "sleeping_reclaim", awake: true });
    story.at(100);
    expect([first.startedS, second.startedS]).toEqual([2, 6]);
  });

  test("counts a rival's memory once when the pair is listed twice", () => {
    const story = new Story({ models: { a: { awake_mib: 9000 }, b: { awake_mib: 5000 }, c: { awake_mib: 4000 } } });
    story.direct({ apart: [...APART, ...APART] });
    for (const model of ["b", "c"]) story.send(model);
    story.at(50).send("a");
    expect(story.view("a")?.expectedWaitMs).toBe(4000);
  });

  test("parts two models that are already awake, keeping the busier", () => {
    const story = new Story(ROOMY);
    story.send("a", { runsS: 5 });
    story.sendMany(2, "b", { runsS: 5 });
    story.at(3).events();
    expect(story.direct({ apart: APART }).at(100).events()).toEqual([
      "3 s: drained a: it may not be awake beside b",
      "7 s: slept a: it may not be awake beside b",
    ]);
  });

  test("refuses a model that is apart from a pinned one, and says why", () => {
    const story = new Story({ ...ROOMY, models: { a: { pinned: true }, b: {} } }).direct({ apart: APART });
    expect(story.at(5).send("b").refusal?.message).toBe(
      "b needs a host without a, which is pinned on this one. Unpin it.",
    );
  });
});

describe("latent demand", () => {
  test("loads a model once it adds up", () => {
    const story = new Story(RIVALS);
    latent(story, "a", 2);
    expect(story.events()).toEqual([]);
    latent(story.at(10), "a", 1);
    expect(story.events()).toEqual(["10 s: woke a: requests went elsewhere for want of it"]);
  });

  test("decays, so a trickle loads nothing", () => {
    const story = new Story(RIVALS);
    for (let atS = 0; atS < 2000; atS += 100) latent(story.at(atS), "a", 1);
    expect(story.events()).toEqual([]);
  });

  test("takes no memory from a model that is in use", () => {
    const story = new Story(RIVALS);
    for (let atS = 0; atS < 100; atS += 5) {
      story.at(atS).send("b");
      latent(story, "a", 3);
    }
    expect(story.view("a")?.state).toBe("asleep");
    expect(story.at(120).view("a")?.state).toBe("ready");
  });
});
