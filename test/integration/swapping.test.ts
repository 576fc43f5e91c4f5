import { afterAll, beforeAll, expect, test } from "vitest";
import { eventsOf, Fleet, readRest, readUntil, textOf } from "../harness/fleet.ts";
import { installStandIns, type StandIns } from "../stand-ins/install-stand-ins.ts";

const fleet = new Fleet();
let standIns: StandIns;

const steer = (model: string, action: string) =>
  fleet.call("POST", "/admin/v1/providers/gpu-1/lanes", { model, action });
const settles = (model: string, state: string) => expect.poll(() => fleet.laneState("gpu-1", model)).toBe(state);
const messages = async () => (await fleet.events("gpu-1")).map(({ message }) => message);
const count = (event: string, model?: string) =>
  standIns.log().filter((entry) => entry.event === event && entry.model === (model ?? entry.model)).length;

beforeAll(async () => {
  standIns = installStandIns(`${fleet.folder}/stand-ins`, { gpusMib: [12_000, 12_000] });
  await fleet.start();
  // Each fills most of both GPUs, so only one is awake at a time.
  const big = { awakeMib: 15_000, asleepMib: 800, sleepMs: 20, wakeMs: 20 };
  const vllm = (name: string, more = {}) => ({
    name,
    gpus: 2,
    memory: "15000 MiB",
    source: standIns.safetensors(name, { ...big, ...more }),
  });
  const models = [
    vllm("coder-7b"),
    vllm("coder-14b"),
    vllm("bad-sleeper", { sleepFreesNothing: true }),
    vllm("bad-waker", { failWake: true }),
    { name: "llama", gpus: 2, memory: "15000 MiB", source: standIns.gguf("llama", { ...big, stopMs: 500 }) },
    { name: "giant", gpus: 2, memory: "80 GiB", source: standIns.safetensors("giant") },
    {
      name: "slow-once",
      memory: "500 MiB",
      start_timeout: "3s",
      source: standIns.gguf("slow-once", { loadMs: 600_000, awakeMib: 500 }),
    },
  ];
  await fleet.addHost({ name: "gpu-1", models }, { env: standIns.env });
});
afterAll(async () => {
  const harm = [count("out_of_memory"), count("request_while_asleep")];
  await fleet.stop();
  expect(harm).toEqual([0, 0]);
});

test("a stream is drained, not cut, before its lane sleeps for another model, and the event says why", async () => {
  const first = await fleet.chat("coder-7b", { stream: true, stand_in: { tokens: 40, token_ms: 25 } });
  const start = await readUntil(first, /t0/);
  expect((await fleet.chat("coder-14b")).status).toBe(200);
  const events = eventsOf(start + (await readRest(first)));
  expect([textOf(events).split(" ").length, events.at(-1)]).toEqual([40, "[DONE]"]);
  expect(await fleet.laneState("gpu-1", "coder-7b")).toBe("asleep");
  await expect
    .poll(() => fleet.events("gpu-1"))
    .toContainEqual(
      expect.objectContaining({
        action: "sleep",
        reason: expect.objectContaining({ kind: "make_room", for_model: "coder-14b", waiting: 1 }),
        message: expect.stringMatching(/^slept coder-7b for coder-14b: 1 waiting/),
      }),
    );
});

test("requests for three models that exclude each other all succeed, and sleepers are woken, not reloaded", async () => {
  const models = ["coder-7b", "llama", "coder-14b"];
  const client = async (first: number) => {
    for (let turn = 0; turn < 3; turn++) {
      const response = await fleet.chat(models[(first + turn) % 3]!, { stand_in: { token_ms: 10 } });
      expect((await response.json()).choices[0].message.content).toBe("t0 t1 t2 t3 t4");
    }
  };
  await Promise.all(Array.from({ length: 9 }, (_, index) => client(index)));
  expect([count("start", "coder-7b"), count("start", "coder-14b")]).toEqual([1, 1]);
  const { costs, footprint } = (await fleet.provider("gpu-1"))!.deployments.find(({ model }) => model === "coder-7b")!;
  expect([costs.sleep_ms, costs.wake_ms, footprint.asleep_mib]).toEqual([expect.any(Number), expect.any(Number), 800]);
});

test("a request that comes while its lane is stopping is served by a new one", async () => {
  await fleet.chat("llama");
  const [starts, stops] = [count("start", "llama"), count("stop", "llama")];
  await steer("llama", "stop");
  await expect.poll(() => count("stop", "llama")).toBe(stops + 1);
  expect((await fleet.chat("llama")).status).toBe(200);
  expect(count("start", "llama")).toBe(starts + 1);
});

test("a model that can never fit is refused at once, with both sizes", async () => {
  const response = await fleet.chat("giant");
  const { error } = await response.json();
  expect([response.status, error.code, response.headers.has("retry-after")]).toEqual([503, "never_fits", false]);
  expect(await fleet.admin("POST", "/explain", { model: "giant" })).toMatchObject({
    provider: null,
    error: { status: 503 },
  });
  expect(error.message.match(/[\d,.]+ [MG]iB/g).length).toBeGreaterThanOrEqual(2);
});

test("an admin can load, sleep, wake, pin and stop, and is told why not", async () => {
  for (const [action, state] of [
    ["load", "ready"],
    ["sleep", "asleep"],
    ["wake", "ready"],
    ["pin", "ready"],
  ]) {
    expect((await steer("coder-7b", action!)).status).toBe(202);
    await settles("coder-7b", state!);
  }
  const refusals = [await steer("coder-7b", "stop"), await steer("llama", "sleep"), await fleet.chat("coder-14b")];
  expect(await Promise.all(refusals.map(async (each) => [each.status, (await each.json()).error.message]))).toEqual([
    [409, expect.stringMatching(/is pinned/)],
    [409, expect.stringMatching(/cannot sleep/)],
    [503, expect.stringMatching(/pinned/)],
  ]);
  await steer("coder-7b", "unpin");
  await steer("coder-7b", "stop");
  await settles("coder-7b", "stopped");
  expect((await messages()).slice(-3)).toEqual(
    ["pinned", "unpinned", "stopped"].map((verb) => `${verb} coder-7b: an admin asked`),
  );
});

test("a sleep that frees nothing ends in a stop, and the events say so", async () => {
  await fleet.chat("bad-sleeper");
  expect((await fleet.chat("coder-14b")).status).toBe(200);
  await expect.poll(messages).toContain("stopped bad-sleeper: its sleep failed, or freed no memory");
});

test("a failed wake shows its cause, and the model is loaded afresh", async () => {
  await fleet.chat("bad-waker");
  await steer("bad-waker", "sleep");
  await settles("bad-waker", "asleep");
  expect(await (await fleet.chat("bad-waker")).json()).toHaveProperty("choices");
  expect(count("start", "bad-waker")).toBe(2);
  expect(await messages()).toContainEqual(expect.stringMatching(/^bad-waker failed to wake .*out of memory/));
});

test("one start that runs out of time does not fail the model for good", async () => {
  const response = await fleet.chat("slow-once");
  expect((await response.json()).error.message).toMatch(/not ready after 3/);
  standIns.gguf("slow-once", { awakeMib: 500 });
  await expect.poll(async () => (await fleet.chat("slow-once")).status, { timeout: 45_000, interval: 500 }).toBe(200);
});
