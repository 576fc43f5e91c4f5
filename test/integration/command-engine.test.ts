import { createHash } from "node:crypto";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { loadHostConfig } from "../../agent/config/load-host-config.ts";
import { logPath } from "../../agent/engines/log-file.ts";
import { scratchFolder } from "../../agent/models/testing/scratch-context.ts";
import { HELLO } from "../harness/fleet.ts";
import { isAlive, OWN_SERVER } from "../stand-ins/install-stand-ins.ts";
import { relayed } from "../stand-ins/relay-call.ts";
import { startScriptedServer } from "../stand-ins/scripted-server.ts";
import { StandInHost } from "../stand-ins/stand-in-host.ts";

const chat = (rig: StandInHost, fields: object = {}) =>
  relayed(rig.host, { model: "m", route: "/chat/completions" }, { messages: HELLO, ...fields });

test("a lane gets its GPUs, is measured, stops with its children and loads again", async () => {
  const rig = new StandInHost({ gpusMib: [24_000, 24_000, 24_000] });
  const source = rig.standIns.gguf("m", { awakeMib: 6000, forkChild: true });
  const env = { SHARDS: "{gpus}", CUDA_VISIBLE_DEVICES: "0" };
  await rig.start([{ name: "m", ...OWN_SERVER, source, gpus: 2, env, upstream_model: "theirs" }]);
  expect(rig.deployment("m")).toMatchObject({
    engine: "command",
    can_sleep: false,
    footprint: { source: "estimated" },
  });

  expect((await rig.run("m", "load", ["GPU-1", "GPU-2"])).state).toBe("ready");
  await expect.poll(() => rig.deployment("m").footprint).toMatchObject({ awake_mib: 6000, source: "measured" });
  const [start] = rig.events("start");
  expect(start).toMatchObject({ env: { SHARDS: "2", CUDA_VISIBLE_DEVICES: "1,2" } });
  expect((await chat(rig)).json).toMatchObject({ model: "m", choices: [{ finish_reason: "stop" }] });
  expect(JSON.parse(rig.events("request")[0]!.body)).toEqual({ model: "theirs", messages: HELLO });

  expect((await rig.run("m", "sleep")).state).toBe("stopped");
  expect([start!.pid, start!.childPid!].filter(isAlive)).toEqual([]);
  await rig.run("m", "load", ["GPU-0", "GPU-1"]);
  expect((await chat(rig)).status).toBe(200);
});

test("its words reach it as they are, from the config's folder, and its key stays out of the log", async () => {
  const rig = new StandInHost();
  const words = ["$HOME; echo *", '{"a":1}', "{{port}}", "0.10"];
  const yaml = `models:
  - name: m
    type: transcription
    command: [./run.sh, --listen, "{port}", --token, "{key}", --weights, "{source}", '${words.slice(0, -1).join("', '")}', 0.10]
    source: "{port}.onnx"
    health_path: /up
    routes: { /v1/audio/transcriptions: /where }
`;
  const cwd = scratchFolder({ "host.yaml": yaml, "{port}.onnx": "", "run.sh": '#!/bin/sh\nexec own-server "$@"\n' });
  const [model] = loadHostConfig({ configFile: join(cwd, "host.yaml"), models: [], cwd: "/" }).models;
  const { name, type, command, source, health_path, routes } = model!;
  await rig.start([{ name, type, command, source, health_path, routes, cwd: model!.cwd, memory: "300 MiB" }]);
  await rig.run("m", "load");

  const argv = rig.standIns.log().find((entry) => entry.event === "start")!.argv;
  expect(argv.slice(5)).toEqual([join(cwd, "{port}.onnx"), ...words]);
  expect(readFileSync(logPath(rig.dataDir, "m"), "utf8")).toContain("--token [key] ");
  expect((await relayed(rig.host, { model: "m", route: "/audio/transcriptions" }, new FormData())).json.text).toBe(cwd);
  expect(rig.deployment("m")).toMatchObject({ parallel: 1, footprint: { awake_mib: 300, source: "configured" } });
});

test("a source at a URL is fetched under its own name, whatever its format", async () => {
  const { url } = await startScriptedServer((response) => response.end("weights"));
  const sha256 = createHash("sha256").update("weights").digest("hex");
  const rig = new StandInHost();
  await rig.start([{ name: "m", ...OWN_SERVER, source: `${url}/voice.onnx`, sha256 }]);
  await rig.run("m", "load");
  const path = rig.standIns.log().find((entry) => entry.event === "start")!.argv[1]!;
  expect([path.endsWith("/voice.onnx"), readFileSync(path, "utf8")]).toEqual([true, "weights"]);
});

test("each way to fail gives its own cause", async () => {
  const rig = new StandInHost();
  await rig.start([
    { name: "m", ...OWN_SERVER, source: rig.standIns.gguf("m") },
    { name: "broken", ...OWN_SERVER, source: rig.standIns.gguf("broken", { failStart: "the voice has no phonemes" }) },
    { name: "unhealthy", ...OWN_SERVER, source: rig.standIns.gguf("u"), health_path: "/down", start_timeout: "300ms" },
    { name: "missing", command: ["no-such-server", "{port}"] },
  ]);
  expect(rig.deployment("missing")).toMatchObject({ status: "failed", detail: expect.stringMatching(/not on PATH/) });
  expect((await rig.run("broken", "load")).error).toBe("own-server exited with code 1: the voice has no phonemes");
  expect((await rig.run("unhealthy", "load")).error).toMatch(/not ready after 0.3 s/);

  await rig.run("m", "load");
  expect((await chat(rig, { stand_in: { crash: true } })).status).toBe(502);
  await expect.poll(() => rig.lane("m").error).toMatch(/own-server was killed by SIGKILL/);
});

test("the entries in the docs are sound", () => {
  const docs = readFileSync(new URL("../../docs/hosts.md", import.meta.url), "utf8");
  const entries = [...docs.matchAll(/```yaml\n(- name:[^`]*)```/g)].map(([, entry]) => entry!);
  const sources = entries.flatMap((entry) => /source: (?!hf:)(\S+)/.exec(entry)?.[1] ?? []);
  const files = Object.fromEntries(sources.map((source) => [source, ""]));
  const cwd = scratchFolder({ ...files, "host.yaml": `models:\n${entries.join("")}` });
  const { models } = loadHostConfig({ configFile: "host.yaml", models: [], cwd });
  expect(models.filter(({ engine }) => engine === "command")).toHaveLength(4);
});
