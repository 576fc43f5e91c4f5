import { readFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { Failure } from "../../schema/failure.ts";
import { type Behaviour, isAlive } from "../stand-ins/install-stand-ins.ts";
import { NEVER, StandInHost, send } from "../stand-ins/stand-in-host.ts";

const COMPLETED = { result: "completed", ttftMs: 10, serviceMs: 50 } as const;
const FOREVER_MS = 3_600_000;

async function oneModel(format: "gguf" | "safetensors", behaviour: Behaviour = {}, settings: object = {}) {
  const rig = new StandInHost({ gpusMib: [24_000] });
  await rig.start([{ name: "m", source: rig.standIns[format]("m", behaviour), ...settings }]);
  return rig;
}

describe("commands", () => {
  test("each is answered at once, and again with fresh memory when it has settled", async () => {
    const rig = await oneModel("safetensors", { awakeMib: 8000, asleepMib: 700 });
    const steps = [
      ["load", "starting", "ready", 16_000],
      ["sleep", "falling_asleep", "asleep", 23_300],
      ["wake", "waking", "ready", 16_000],
      ["stop", "stopping", "stopped", 24_000],
    ] as const;
    for (const [action, transition, state, freeMib] of steps) {
      const command_id = rig.command("m", action);
      expect(rig.lane("m")).toMatchObject({ state: transition, command_id, devices: ["GPU-0"] });
      expect(await rig.settled("m")).toMatchObject({ state, command_id });
      expect(rig.reports.at(-1)?.memory?.devices).toMatchObject([{ memory_free_mib: freeMib, memory_other_mib: 0 }]);
    }
    expect(rig.lane("m").devices).toEqual([]);
    expect(rig.said.map((line) => line.split(" ")[0])).toEqual(["Loading", "Loaded", "Put", "Woke", "Stopped"]);
    expect(rig.host.inventory().lanes).toMatchObject([{ command_id: 0 }]);
  });

  test("those that make no sense are answered too, and start nothing", async () => {
    const rig = await oneModel("gguf");
    rig.command("other", "load");
    expect(rig.history("other")).toEqual([]);
    for (const devices of [[], ["GPU-7"], ["GPU-0", "GPU-0"]]) {
      expect(await rig.run("m", "load", devices)).toMatchObject({ state: "failed", devices: [] });
    }
    expect(await rig.run("m", "wake")).toMatchObject({ state: "failed", error: "it is not loaded" });
    expect(await rig.run("m", "sleep")).toMatchObject({ state: "stopped" });
    expect(rig.events("start")).toEqual([]);

    await rig.run("m", "load");
    expect(await rig.run("m", "load")).toMatchObject({ state: "ready" });
    expect(await rig.run("m", "load", ["GPU-7"])).toMatchObject({ state: "ready", devices: ["GPU-0"] });
    expect(rig.events("start")).toHaveLength(1);
    expect(await rig.run("m", "sleep")).toMatchObject({ state: "stopped" });
  });

  test("one that overtakes another is not settled by the end of the first", async () => {
    const rig = await oneModel("safetensors");
    await rig.run("m", "load");
    rig.command("m", "sleep");
    const id = rig.command("m", "wake");
    await rig.settled("m");
    const states = rig.history("m").flatMap((lane) => (lane.command_id === id ? lane.state : []));
    expect(states).toEqual(["waking", "ready"]);
  });

  test("a stop cuts a load short", async () => {
    const rig = await oneModel("gguf", { loadMs: FOREVER_MS });
    rig.command("m", "load");
    await expect.poll(() => rig.events("start")).toHaveLength(1);
    expect(await rig.run("m", "stop")).toMatchObject({ state: "stopped", failures: 0 });
    expect(isAlive(rig.events("start")[0]!.pid)).toBe(false);
    expect(rig.warnings).toEqual([]);
  });

  test("engines on one GPU start in turn, and do not hold up another GPU", async () => {
    const rig = new StandInHost({ gpusMib: [24_000, 24_000] });
    const source = (name: string) => rig.standIns.gguf(name, { loadMs: name === "slow" ? FOREVER_MS : 0 });
    await rig.start(["slow", "next", "apart"].map((name) => ({ name, source: source(name) })));
    rig.command("slow", "load");
    rig.command("next", "load");
    await rig.run("apart", "load", ["GPU-1"]);
    await expect
      .poll(() =>
        rig
          .events("start")
          .map(({ model }) => model)
          .sort(),
      )
      .toEqual(["apart", "slow"]);
    rig.command("slow", "stop");
    expect(await rig.settled("next")).toMatchObject({ state: "ready" });
  });
});

describe("admission", () => {
  test("waits for a lane that is starting or waking, and is refused by one that is not coming", async () => {
    const rig = await oneModel("safetensors");
    expect(() => rig.host.admit("m", NEVER)).toThrow(new Failure("m is stopped."));
    expect(() => rig.host.admit("other", NEVER)).toThrow(Failure);
    for (const action of ["load", "wake"] as const) {
      rig.command("m", action);
      const leaver = new AbortController();
      const left = rig.host.admit("m", leaver.signal);
      const held = rig.host.admit("m", NEVER);
      leaver.abort(new Error("left"));
      await expect(left).rejects.toThrow("left");
      const admission = await held;
      expect((await send(admission)).statusCode).toBe(200);
      admission.release(COMPLETED);
      await rig.run("m", "sleep");
      expect(() => rig.host.admit("m", NEVER)).toThrow("m is asleep.");
    }
    expect(rig.events("request_while_asleep")).toEqual([]);
  });

  test("keeps a lane from sleeping until it is released", async () => {
    const rig = await oneModel("safetensors");
    await rig.run("m", "load");
    const admission = rig.host.admit("m", NEVER);
    if (admission instanceof Promise) throw new Error("A ready lane must admit at once.");
    rig.command("m", "sleep");
    expect(() => rig.host.admit("m", NEVER)).toThrow("m is falling asleep.");
    const reply = await send(admission, { stand_in: { token_ms: 30 } });
    expect(await reply.body.json()).toMatchObject({ choices: [{ finish_reason: "stop" }] });
    expect(rig.events("sleep")).toEqual([]);
    admission.release(COMPLETED);
    expect(await rig.settled("m")).toMatchObject({ state: "asleep" });
  });
});

describe("failures", () => {
  test.each(["gguf", "safetensors"] as const)("a failed start gives the engine's reason (%s)", async (format) => {
    const rig = await oneModel(format, { failStart: "no tensors in '/srv/ana/m.bin'", failStartTimes: 2 });
    rig.command("m", "load");
    await expect(rig.host.admit("m", NEVER)).rejects.toThrow(/^m has failed: .* exited with code 1: .*no tensors/);
    expect(rig.lane("m")).toMatchObject({ state: "failed", error: expect.stringMatching(/no tensors in 'm.bin'$/) });
    expect(rig.warnings).toEqual([expect.stringMatching(/^Warning: m could not load: .*\/srv\/ana\/m.bin.*m.log\)$/)]);
    expect(readFileSync(join(rig.dataDir, "logs", "m.log"), "utf8")).toContain("/srv/ana/m.bin");
    expect(await rig.run("m", "load")).toMatchObject({ state: "failed", failures: 2 });
    expect(await rig.run("m", "load")).toMatchObject({ state: "ready", failures: 0, error: null });
  });

  test("a load that does not fit says so", async () => {
    const rig = await oneModel("gguf", { awakeMib: 30_000 });
    expect(await rig.run("m", "load")).toMatchObject({
      error: expect.stringContaining("cudaMalloc failed: out of memory"),
      failure: { kind: "out_of_memory", advice: expect.stringContaining("lower context_length") },
    });
  });

  test("crashes soon after each start add up, so that the planner backs off, until the lane is stopped in order", async () => {
    const rig = await oneModel("gguf");
    const crash = async () => {
      await rig.run("m", "load");
      process.kill(rig.events("start").at(-1)!.pid, "SIGKILL");
      await expect.poll(() => rig.lane("m").state).toBe("failed");
      return rig.lane("m").failures;
    };
    expect([await crash(), await crash()]).toEqual([1, 2]);
    await rig.run("m", "load");
    await rig.run("m", "stop");
    expect(await crash()).toBe(1);
  });

  test("a log can be followed across starts, and outlives the engine, without its key or the host's folders", async () => {
    const settings = { args: ["--hf-token", "the-owners-secret"] };
    const rig = await oneModel("gguf", { failStart: "no tensors in '/srv/ana/m.bin'" }, settings);
    const ask = (after: number | null, model = "m"): Promise<any> => rig.host.answer({ type: "logs", model, after });
    const { failure } = await rig.run("m", "load");
    const first = await ask(null);
    expect(first.lines.at(-1)).toMatch(/llama-server exited with code 1$/);
    expect(first.lines[0]).toMatch(/llama-server --model m\.gguf .* --hf-token \[key]/);
    expect(failure?.lines[0]).toMatch(/no tensors in 'm\.bin'$/);
    expect(JSON.stringify([first, rig.reports])).not.toMatch(/owners-secret|\/srv|laneway test-/);
    await rig.run("m", "load");
    expect((await ask(first.cursor)).lines).toHaveLength(first.lines.length);
    expect(await ask(null, "../credential")).toMatchObject({ type: "error", code: "not_found" });
  });

  test("a start that outlasts its deadline is cleared away", async () => {
    const rig = await oneModel("gguf", { loadMs: FOREVER_MS }, { start_timeout: "200ms" });
    expect((await rig.run("m", "load")).error).toContain("not ready after 0.2 s");
    expect(rig.events("start").filter(({ pid }) => isAlive(pid))).toEqual([]);
  });

  test("a failed wake ends the engine", async () => {
    const rig = await oneModel("safetensors", { failWake: true });
    await rig.run("m", "load");
    await rig.run("m", "sleep");
    expect(await rig.run("m", "wake")).toMatchObject({
      state: "failed",
      error: expect.stringContaining("out of memory"),
    });
    expect(rig.memory.devices).toMatchObject([{ memory_free_mib: 24_000 }]);
  });

  test("a crash takes the engine's children with it before the memory is given back", async () => {
    const rig = await oneModel("safetensors", { forkChild: true });
    await rig.run("m", "load");
    const { pid, childPid } = rig.events("start")[0]!;
    process.kill(pid, "SIGKILL");
    await expect.poll(() => rig.lane("m")).toMatchObject({ state: "failed", error: "vllm was killed by SIGKILL" });
    expect(isAlive(childPid!)).toBe(false);
    expect(rig.memory.devices).toMatchObject([{ memory_free_mib: 24_000 }]);
  });

  test("closing leaves no process, whatever the lanes were doing", async () => {
    const rig = new StandInHost({ gpusMib: [24_000] });
    await rig.start([
      { name: "busy", source: rig.standIns.safetensors("busy", { forkChild: true }) },
      { name: "slow", source: rig.standIns.gguf("slow", { loadMs: FOREVER_MS }) },
    ]);
    await rig.run("busy", "load");
    rig.host.admit("busy", NEVER);
    rig.command("slow", "load");
    const held = expect(rig.host.admit("slow", NEVER)).rejects.toThrow(Failure);
    await expect.poll(() => rig.events("start")).toHaveLength(2);
    await rig.host.close();
    await held;
    const pids = rig.events("start").flatMap(({ pid, childPid }) => (childPid ? [pid, childPid] : pid));
    expect(pids.filter(isAlive)).toEqual([]);
  });
});
