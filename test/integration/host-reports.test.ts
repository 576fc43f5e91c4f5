import { once } from "node:events";
import { createServer } from "node:http";
import type { AddressInfo } from "node:net";
import { setTimeout as delay } from "node:timers/promises";
import { describe, expect, onTestFinished, test } from "vitest";
import { inventory } from "../../schema/host-report.ts";
import { startExternalEngine } from "../stand-ins/external-engine.ts";
import { NEVER, StandInHost, send } from "../stand-ins/stand-in-host.ts";

const QUICK_STALL = { env: { LANEWAY_STALL_TIMEOUT: "1s" } };

describe("preparation", () => {
  test("a download that hangs and a model that fails hold up no other", async () => {
    const silent = createServer(() => {}).listen(0, "127.0.0.1");
    await once(silent, "listening");
    onTestFinished(() => void silent.close());
    const rig = new StandInHost();
    const models = [
      { name: "slow", source: `http://127.0.0.1:${(silent.address() as AddressInfo).port}/m.gguf` },
      { name: "missing", source: "/srv/ana lee/m.gguf" },
      { name: "wide", source: rig.standIns.gguf("wide"), gpus: 2 },
      { name: "crossed", source: rig.standIns.safetensors("crossed"), engine: "llama.cpp" },
      { name: "keyless", url: "http://127.0.0.1:1/v1", api_key_env: "NOT_SET" },
      { name: "good", source: rig.standIns.gguf("good") },
    ];
    await rig.start(models, { prepared: false });
    await expect
      .poll(() => rig.host.deployments())
      .toMatchObject([
        { status: "preparing", engine: null },
        { status: "failed", detail: expect.stringContaining("Cannot read the model m.gguf: ") },
        { status: "failed", detail: expect.stringContaining("asks for 2 GPUs") },
        { status: "failed", detail: expect.stringContaining("needs a GGUF file") },
        { status: "failed", detail: expect.stringContaining("NOT_SET is not set") },
        { status: "available", engine: "llama.cpp" },
      ]);
    expect(rig.warnings).toHaveLength(4);
    expect(await rig.run("slow", "load")).toMatchObject({ state: "failed", error: "slow is still being prepared." });
    inventory.parse(rig.host.inventory());

    await rig.host.close();
    await rig.host.prepared;
    expect(rig.warnings).toHaveLength(4);
  });

  test("an engine gets its key by environment, none of the agent's secrets, and a template if it lacks one", async () => {
    const rig = new StandInHost();
    const source = rig.standIns.safetensors("m", { chatTemplate: false });
    const model = { name: "m", source, env: { MINE: "1", VLLM_API_KEY: "chosen" }, args: ["--port", "80"] };
    await rig.start([model], { env: { LANEWAY_ADMIN_KEY: "secret", RANK: "3", KEPT: "1" } });
    await rig.run("m", "load");
    const admission = await rig.host.admit("m", NEVER);
    expect((await send(admission)).statusCode).toBe(200);

    const { argv, env } = rig.events("start")[0]!;
    expect(env).toMatchObject({ MINE: "1", KEPT: "1", VLLM_API_KEY: expect.stringMatching(/^[\da-f]{48}$/) });
    expect(Object.keys(env).filter((name) => /^(LANEWAY_|RANK|VITEST)/.test(name))).toEqual(["LANEWAY_PROCESS_MARK"]);
    expect(argv.join(" ")).toMatch(/--host 127\.0\.0\.1 --port \d{4,5}$/);
    expect(argv.join(" ")).not.toContain(env.VLLM_API_KEY);
    expect(rig.warnings).toEqual([expect.stringContaining("Ignoring --port")]);
  });
});

describe("signals", () => {
  test("follow the traffic in few reports, and cease with it", async () => {
    const rig = new StandInHost({ gpusMib: [24_000] });
    await rig.start([{ name: "m", source: rig.standIns.safetensors("m"), parallel: 2 }]);
    await rig.run("m", "load");
    const before = rig.reports.length;
    const admissions = await Promise.all(Array.from({ length: 20 }, () => rig.host.admit("m", NEVER)));
    expect(rig.reports).toHaveLength(before);
    const leave = admissions.map((admission) => {
      const leaver = new AbortController();
      send(admission, { stand_in: { prefill_ms: 3_600_000 } }, leaver.signal).catch(() => {});
      return leaver;
    });
    await expect.poll(() => rig.lane("m").signals).toMatchObject({ running: 20, waiting: 18, kv_cache_usage: 1 });
    expect(rig.reports.at(-1)).toEqual({ deployments: [], lanes: [rig.lane("m")] });

    for (const [at, admission] of admissions.entries()) {
      leave[at]!.abort();
      admission.release({ result: "completed", ttftMs: at + 1, serviceMs: 100 * (at + 1) });
    }
    await expect
      .poll(() => rig.lane("m").signals)
      .toEqual({
        running: 0,
        waiting: 0,
        kv_cache_usage: 0,
        ttft_ms: { p50: 10, p95: 19 },
        service_ms: { p50: 1000, p95: 1900 },
      });
    await expect.poll(() => rig.deployment("m").costs.service_ms).toBe(1000);
    const quiet = rig.reports.length;
    await delay(1300);
    expect(rig.reports).toHaveLength(quiet);
  });

  test("an engine that is healthy but silent fails, and one that only fails its probes is left alone", async () => {
    const rig = new StandInHost();
    const models = [
      { name: "hung", source: rig.standIns.gguf("hung", { hung: true }) },
      { name: "busy", source: rig.standIns.safetensors("busy", { brokenMetrics: true }), parallel: 1 },
    ];
    await rig.start(models, QUICK_STALL);
    for (const { name } of models) await rig.run(name, "load");
    const flowing = { stream: true, stand_in: { tokens: 1e6, token_ms: 20 } };
    (await send(await rig.host.admit("busy", NEVER), flowing)).body.on("error", () => {}).resume();

    await expect(send(await rig.host.admit("hung", NEVER))).rejects.toThrow("the engine has stopped");
    expect(await rig.settled("hung")).toMatchObject({ state: "failed", error: expect.stringContaining("no progress") });
    await expect.poll(() => rig.lane("busy")).toMatchObject({ state: "ready", signals: { running: 1, waiting: null } });
  });

  test("an engine whose only slot waits for a slow reader is left alone", async () => {
    const rig = new StandInHost();
    const source = rig.standIns.gguf("m");
    await rig.start(
      [
        { name: "m", source, parallel: 1 },
        { name: "hung", source: rig.standIns.gguf("hung", { hung: true }) },
      ],
      QUICK_STALL,
    );
    for (const name of ["m", "hung"]) await rig.run(name, "load");
    const stand_in = { raw: [{ text: "x".repeat(1_000_000) }], then: "hang" };
    (await send(await rig.host.admit("m", NEVER), { stream: true, stand_in })).body.on("error", () => {});
    // The hung lane is the clock: it is given up no sooner than the other would have been.
    await expect(send(await rig.host.admit("hung", NEVER))).rejects.toThrow();
    expect(await rig.settled("hung")).toMatchObject({ failure: { kind: "stalled" } });
    expect(rig.lane("m").state).toBe("ready");
    expect(rig.events("request").filter(({ model }) => model === "m")).toHaveLength(1);
  });

  test("a request that is only held open does not condemn an engine that still answers", async () => {
    const rig = new StandInHost();
    await rig.start([{ name: "m", source: rig.standIns.gguf("m") }], QUICK_STALL);
    await rig.run("m", "load");
    await rig.host.admit("m", NEVER);
    await expect.poll(() => rig.events("request")).toMatchObject([{ path: "/v1/completions" }]);
    expect(rig.lane("m").state).toBe("ready");
  });
});

test("an external lane is ready from the start, and failed while its server is away", async () => {
  const server = await startExternalEngine();
  onTestFinished(server.stop);
  const rig = new StandInHost();
  const model = { name: "m", url: `${server.url}/`, upstream_model: "theirs", api_key_env: "KEY" };
  await rig.start([model], { env: { KEY: "sesame" }, prepared: false });
  expect(rig.host.inventory()).toMatchObject({
    deployments: [{ status: "available", parallel: 1024, can_sleep: false, footprint: { awake_mib: 0 } }],
    lanes: [{ state: "ready", devices: [] }],
  });
  expect(await rig.run("m", "stop")).toMatchObject({ state: "ready", command_id: 1 });
  const admission = await rig.host.admit("m", NEVER);
  expect(admission.endpoint).toMatchObject({
    model: "theirs",
    basePath: "/v1",
    headers: { authorization: "Bearer sesame" },
  });

  await server.stop();
  admission.release({ result: "unreachable", ttftMs: null, serviceMs: 1 });
  expect(rig.lane("m")).toMatchObject({ state: "failed", error: "its server does not answer" });
  await expect(rig.host.admit("m", NEVER)).rejects.toThrow("m is not available");

  onTestFinished((await startExternalEngine({ port: server.port })).stop);
  await expect.poll(() => rig.lane("m")).toMatchObject({ state: "ready", error: null });
});
