import { describe, expect, onTestFinished, test } from "vitest";
import { Devices } from "../../agent/devices/devices.ts";
import { prepareEngine } from "../../agent/engines/prepare-engine.ts";
import { scratchContext, scratchFolder } from "../../agent/models/testing/scratch-context.ts";
import { modelConfig } from "../../schema/host-config.ts";
import { startExternalEngine } from "../stand-ins/external-engine.ts";
import { installStandIns, isAlive, OWN_SERVER } from "../stand-ins/install-stand-ins.ts";
import { NEVER, send } from "../stand-ins/stand-in-host.ts";

const ENDLESS = { stream: true, stand_in: { token_ms: 3_600_000 } };

async function startEngine(name: string) {
  const standIns = installStandIns(scratchFolder(), { gpusMib: [24_000] });
  const context = scratchContext(standIns.env);
  const server = name === "external" ? await startExternalEngine() : null;
  const source = name === "vllm" ? standIns.safetensors("m") : standIns.gguf("m");
  const where = server ? { url: server.url } : { source, ...(name === "command" && OWN_SERVER) };
  const model = modelConfig.parse({ name: "team/m:8b", parallel: 1, ...where });
  const devices = new Devices(null, context);
  await devices.discover();
  const engine = await prepareEngine(model, {
    ...context,
    dataDir: scratchFolder(),
    hardware: devices.hardware,
    onStep: () => {},
  });
  const instance = await engine.start({ devices: devices.find(["GPU-0"]), awakeMib: engine.estimate.awakeMib });
  onTestFinished(async () => {
    await instance.stop();
    await server?.stop();
  });
  await instance.ready(NEVER);
  const closedEarly = async () =>
    server
      ? (await server.requests()).some((request) => request.closedEarly)
      : standIns.log().some(({ event }) => event === "closed_early");
  return { engine, instance, closedEarly };
}

describe.each(["llama.cpp", "vllm", "command", "external"])("%s", (name) => {
  const started = name !== "external";
  const managed = started && name !== "command";

  test("answers at its endpoint, before a sleep and after it", async () => {
    const { engine, instance } = await startEngine(name);
    expect(engine).toMatchObject({ name, parallel: 1, canSleep: name === "vllm" });
    expect(instance.endpoint.managed).toBe(managed);
    expect(await instance.health()).toBe("well");
    const answer = { model: "team/m:8b", choices: [{ message: { content: "t0 t1 t2 t3 t4" } }] };
    expect(await (await send(instance)).body.json()).toMatchObject(answer);

    expect(await instance.sleep(NEVER)).toBe(engine.canSleep);
    await instance.wake(NEVER);
    expect(await (await send(instance)).body.json()).toMatchObject(answer);

    const keyless = await send({ endpoint: { ...instance.endpoint, headers: {} } });
    expect(keyless.statusCode).toBe(started ? 401 : 200);
  });

  test("shows its load and progress, and sees a request leave", async () => {
    const { instance, closedEarly } = await startEngine(name);
    const before = await instance.read();
    expect(instance.hasStreamed()).toBe(false);
    const first = await send(instance, ENDLESS);
    expect([instance.hasStreamed(), instance.hasStreamed()]).toEqual([true, false]);

    const second = send(instance);
    await expect.poll(async () => (await instance.read()).waiting).toBe(managed ? 1 : null);
    const { progress, kvCacheUsage } = await instance.read();
    expect(progress !== before.progress).toBe(managed);
    expect(Number(kvCacheUsage) > 0).toBe(managed);

    first.body.on("error", () => {}).destroy();
    expect((await second).statusCode).toBe(200);
    await expect.poll(closedEarly).toBe(true);
  });

  test("leaves no process and no open request once stopped", async () => {
    const { instance } = await startEngine(name);
    const pids = instance.pids();
    expect(pids).toHaveLength(started ? 1 : 0);
    const open = await send(instance, ENDLESS);
    const broken = expect(open.body.text()).rejects.toThrow("the engine has stopped");
    await instance.stop();
    await broken;
    expect(pids.filter(isAlive)).toEqual([]);
    expect(await instance.health()).toBeNull();
  });
});
