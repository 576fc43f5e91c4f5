import { existsSync, readdirSync, rmSync } from "node:fs";
import { dirname, join } from "node:path";
import { describe, expect, onTestFinished, test } from "vitest";
import { calibrate } from "../../agent/index.ts";
import { scratchContext } from "../../agent/models/testing/scratch-context.ts";
import { Failure } from "../../schema/failure.ts";
import { NO_INTENT } from "../../schema/host-care.ts";
import { hostConfig } from "../../schema/host-config.ts";
import { type HubOptions, startHub } from "../stand-ins/hub.ts";
import { ggufBytes, isAlive } from "../stand-ins/install-stand-ins.ts";
import { startReleaseMirror, tarball } from "../stand-ins/release-mirror.ts";
import { NEVER, StandInHost, send } from "../stand-ins/stand-in-host.ts";

const COMPLETED = { result: "completed", ttftMs: 10, serviceMs: 50 } as const;
const GGUF = ggufBytes({ "general.architecture": "llama" });

const names = (rig: StandInHost) => rig.host.deployments().map(({ model }) => model);
const removed = (rig: StandInHost) => rig.reports.flatMap((report) => report.removed ?? []);
const outcomes = (rig: StandInHost) => Object.fromEntries(rig.care?.outcomes.map((each) => [each.name, each]) ?? []);

describe("a reload", () => {
  test("leaves unchanged lanes alone, and drains those that changed or went", async () => {
    const rig = new StandInHost({ gpusMib: [24_000] });
    const [same, changed, gone, added] = ["same", "changed", "gone", "added"].map((name) => ({
      name,
      source: rig.standIns.gguf(name),
    }));
    await rig.start([same!, changed!, gone!]);
    for (const name of names(rig)) await rig.run(name, "load");
    const held = [await rig.host.admit("changed", NEVER), await rig.host.admit("gone", NEVER)];
    const limits = { labels: { site: "b" }, memory_limit: "9 GiB" };
    rig.reload([{ ...same, idle_timeout: "1h" }, { ...changed, parallel: 2 }, added!], limits);

    await expect.poll(() => rig.deployment("changed").retiring).toBe("replaced");
    expect(rig.deployment("gone").retiring).toBe("removed");
    expect(rig.deployment("same").stop_after_ms).toBe(3_600_000);
    expect([rig.reports.find(({ labels }) => labels)?.labels, rig.memory.limit_mib]).toEqual([{ site: "b" }, 9216]);
    for (const admission of held) {
      expect((await send(admission)).statusCode).toBe(200);
      admission.release(COMPLETED);
    }
    const commandId = rig.lane("changed").command_id;
    await expect.poll(() => [removed(rig), rig.deployment("changed").parallel]).toEqual([["gone"], 2]);
    expect(rig.lane("changed")).toMatchObject({ state: "stopped", command_id: commandId });
    expect(rig.deployment("changed").retiring).toBeUndefined();
    expect(rig.events("start").flatMap(({ model, pid }) => (isAlive(pid) ? model : []))).toEqual(["same"]);
    expect(await rig.run("changed", "load")).toMatchObject({ state: "ready" });
    expect(names(rig)).toEqual(["same", "changed", "added"]);
    const afterRemoval = rig.reports.slice(rig.reports.findIndex((report) => report.removed) + 1);
    expect(JSON.stringify(afterRemoval)).not.toContain("gone");
  });

  test("costs no service if the file is bad, or the new settings cannot be prepared", async () => {
    const rig = new StandInHost({ gpusMib: [24_000] });
    const model = { name: "m", source: rig.standIns.gguf("m") };
    await rig.start([model]);
    await rig.run("m", "load");
    rig.host.reload(() => {
      throw new Failure("/etc/ana/host.yaml:3: modles: unknown key");
    });
    await expect.poll(() => rig.care?.config_error).toBe("host.yaml:3: modles: unknown key");
    rig.reload([{ ...model, gpus: 2 }]);
    await expect.poll(() => rig.warnings.at(-1)).toContain("asks for 2 GPUs");
    await expect.poll(() => rig.care?.config_error).toBeNull();
    expect(rig.host.inventory()).toMatchObject({ deployments: [{ gpus: 1 }], lanes: [{ state: "ready" }] });
  });

  test("puts one model in another's place, under a disk budget that holds only one", async () => {
    const weights = { "m.gguf": Buffer.concat([GGUF, Buffer.alloc(700_000)]) };
    const hub = await startHub({ repos: { "o/old": weights, "o/new": weights } });
    onTestFinished(hub.stop);
    const rig = new StandInHost();
    const config = { disk_budget: "1 MiB" };
    await rig.start([{ name: "old", source: "hf:o/old" }], { env: { HF_ENDPOINT: hub.url }, config });
    await rig.run("old", "load");
    const held = await rig.host.admit("old", NEVER);
    rig.reload([{ name: "new", source: "hf:o/new" }], config);
    await expect.poll(() => rig.warnings.at(-1)).toContain("disk_budget");
    held.release(COMPLETED);
    await expect.poll(() => rig.host.deployments()).toMatchObject([{ model: "new", status: "available" }]);
  });

  test("cuts a request that outlasts drain_timeout, and follows a folder's files", async () => {
    const rig = new StandInHost();
    const source = rig.standIns.gguf("a");
    const config = { folders: [dirname(source)], drain_timeout: "100ms" };
    await rig.start([], { config });
    await rig.run("a", "load");
    const endless = send(await rig.host.admit("a", NEVER), { stand_in: { prefill_ms: 3_600_000 } });
    rmSync(source);
    rig.standIns.gguf("b");
    rig.reload([], config);
    await expect(endless).rejects.toThrow("the engine has stopped");
    await expect
      .poll(() => rig.host.deployments())
      .toMatchObject([{ model: "b", origin: "found", status: "available" }]);
    expect(readdirSync(join(rig.dataDir, "logs"))).toEqual([]);
  });
});

describe("an admin's models", () => {
  const OPEN = { allow_admin: { models: true }, disk_budget: "1 MiB" };

  async function withHub(options: Partial<HubOptions> = {}) {
    const repos = {
      "o/small": { "m.gguf": GGUF },
      "o/big": { "m.gguf": Buffer.concat([GGUF, Buffer.alloc(2_000_000)]) },
    };
    const hub = await startHub({ repos, ...options });
    onTestFinished(hub.stop);
    const rig = new StandInHost();
    const start = (config: object) => rig.start([], { env: { HF_ENDPOINT: hub.url }, config });
    await start(OPEN);
    return { rig, hub, start };
  }

  test("each has its own outcome, outlasts a restart with no edge or hub, and goes with the opt-in", async () => {
    const { rig, hub, start } = await withHub();
    const models = [
      { name: "good", source: "hf:o/small", parallel: 2 },
      { name: "big", source: "hf:o/big" },
      { name: "understated", source: "hf:o/small", memory_mib: 1 },
      { name: "flagged", source: "hf:o/small", args: ["--x"] },
    ];
    rig.host.intend({ revision: 7, models, engines: { vllm: "1.0.0" } });
    await expect
      .poll(() => outcomes(rig))
      .toMatchObject({
        good: { state: "done" },
        big: { state: "failed", detail: expect.stringContaining("disk_budget") },
        understated: { state: "failed", detail: expect.stringContaining("raise memory_mib") },
        flagged: { state: "refused" },
        vllm: { state: "refused" },
      });
    expect(rig.care).toMatchObject({ revision: 7, allows: { models: true, engines: false }, downloads: [] });

    rig.host.intend({ revision: 8, models: models.slice(0, 1), engines: {} });
    await hub.stop();
    await start(OPEN);
    expect(await rig.run("good", "load")).toMatchObject({ state: "ready" });
    expect(rig.host.deployments()).toMatchObject([{ origin: "assigned", parallel: 2 }]);

    rig.reload([]);
    await expect.poll(() => [names(rig), outcomes(rig).good?.state]).toEqual([[], "refused"]);
    const cleanUp = (preview: boolean) => rig.host.answer({ type: "cleanup", request: { preview } });
    await expect.poll(() => cleanUp(true)).toMatchObject({ removed: [{ source: expect.stringContaining("o/small") }] });
    expect(await cleanUp(false)).toMatchObject({ type: "error", code: "not_allowed" });
  });

  test("a download shows its progress, and ends with its assignment", async () => {
    const { rig } = await withHub({ faults: ["stall"] });
    rig.host.intend({ revision: 1, models: [{ name: "m", source: "hf:o/small" }], engines: {} });
    await expect
      .poll(() => rig.care)
      .toMatchObject({ outcomes: [{ state: "working" }], downloads: [{ model: "m", total_bytes: GGUF.length }] });
    rig.host.intend({ ...NO_INTENT, revision: 2 });
    await expect.poll(() => rig.care).toMatchObject({ outcomes: [], downloads: [] });
    expect([removed(rig), rig.warnings]).toEqual([["m"], []]);
  });

  test("a gated one says what to do", async () => {
    const { rig } = await withHub({ token: "needed" });
    rig.host.intend({ revision: 1, models: [{ name: "m", source: "hf:o/small" }], engines: {} });
    await expect
      .poll(() => rig.deployment("m").failure)
      .toMatchObject({ kind: "gated_repo", advice: expect.stringContaining("HF_TOKEN") });
  });
});

test("an engine version is used once it has started a lane, and not if it fails", async () => {
  const rig = new StandInHost();
  const release = (version: string, build: string, script: string) => ({
    [`v${version}/nightly-tag.txt`]: build,
    [`${build}/llama-${build}-bin-${process.platform === "darwin" ? "macos" : "ubuntu"}-${process.arch}.tar.gz`]:
      tarball({
        "top/llama-server": `#!/bin/sh\n[ "$1" = --version ] && exit 0\n${script}\n`,
      }),
  });
  const works = release("1.0.0", "b1", 'VERSION=1.0.0 exec llama-server "$@"');
  const broken = release("2.0.0", "b2", "echo 'error: invalid argument: --jinja'; exit 1");
  const mirror = await startReleaseMirror({ assets: { ...works, ...broken } });
  onTestFinished(mirror.stop);
  const models = [{ name: "m", source: rig.standIns.gguf("m") }];
  const options = { env: { LANEWAY_LLAMA_CPP_MIRROR: mirror.url }, config: { allow_admin: { engines: true } } };
  const ask = async (version: string, state: string) => {
    const revision = (rig.care?.revision ?? 0) + 1;
    rig.host.intend({ revision, models: [], engines: { "llama.cpp": version } });
    await expect.poll(() => rig.care).toMatchObject({ revision, outcomes: [{ state }] });
  };
  const nextLoad = async () => {
    await rig.run("m", "stop");
    expect(await rig.run("m", "load")).toMatchObject({ state: "ready" });
    return rig.events("start").at(-1)!.env.VERSION;
  };
  await rig.start(models, options);
  await rig.run("m", "load");
  await ask("1.0.0", "done");
  expect(rig.events("start").map(({ pid }) => isAlive(pid))).toEqual([true]);
  expect(await nextLoad()).toBe("1.0.0");

  await ask("../3", "refused");
  await ask("2.0.0", "done");
  expect(await nextLoad()).toBe("1.0.0");
  await expect.poll(() => outcomes(rig)["llama.cpp"]?.detail).toMatch(/2\.0\.0 is not used.*invalid argument: --jinja/);
  await ask("3.0.0", "failed");
  expect(readdirSync(join(rig.dataDir, "engines", "llama.cpp"))).not.toContain("2.0.0");

  await rig.start(models, options);
  expect(await nextLoad()).toBe("1.0.0");
  rig.reload(models);
  expect(await nextLoad()).toBeUndefined();
});

test("calibration measures each model with no edge, and the agent starts from its figures", async () => {
  const rig = new StandInHost({ gpusMib: [8000, 24_000] });
  const models = [
    { name: "sleeper", source: rig.standIns.safetensors("sleeper", { awakeMib: 9000, asleepMib: 700 }) },
    { name: "broken", source: rig.standIns.gguf("broken", { failStart: "unknown model architecture: 'yeti'" }) },
    { name: "huge", source: rig.standIns.gguf("huge"), memory: "30 GiB" },
  ];
  const options = {
    config: hostConfig.parse({ models }),
    dataDir: rig.dataDir,
    context: scratchContext(rig.standIns.env),
  };
  await expect(calibrate({ ...options, models: ["sleper"] })).rejects.toThrow("did you mean sleeper?");
  expect(existsSync(join(rig.dataDir, "measurements.json"))).toBe(false);
  const [sleeper, broken, huge] = await calibrate(options);
  const ms = expect.any(Number);
  expect(sleeper?.report).toMatchObject({
    footprint: { source: "measured", awake_mib: 9000, asleep_mib: 700 },
    costs: { load_ms: ms, sleep_ms: ms, wake_ms: ms, stop_ms: ms, service_ms: null },
  });
  expect([broken?.failure?.kind, huge?.error]).toEqual([
    "unsupported_architecture",
    expect.stringContaining("room for 24000"),
  ]);
  expect(rig.events("start").filter(({ pid }) => isAlive(pid))).toEqual([]);
  await rig.start(models);
  expect(rig.deployment("sleeper")).toEqual(sleeper?.report);
});
