import { existsSync, mkdtempSync, readdirSync, readFileSync, rmSync, statSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { CURL_LINE, pasteCurlLine } from "../harness/paste-curl-line.ts";
import { descendantsOf, survivorsOf } from "../harness/process-tree.ts";
import { type RunningEdge, type RunOptions, runLaneway, whenListening } from "../harness/run-laneway.ts";
import { type HubOptions, startHub } from "../stand-ins/hub.ts";
import { installStandIns } from "../stand-ins/install-stand-ins.ts";

/** A machine with stand-in engines, whose folders outlast a run. */
function machine() {
  const folder = mkdtempSync(join(tmpdir(), "up-"));
  onTestFinished(() => rmSync(folder, { recursive: true }));
  const standIns = installStandIns(join(folder, "stand-ins"));
  const dataDir = join(folder, "data");
  const start = (args: string[], options: RunOptions = {}) => {
    const run = runLaneway([...args, "--port", "0", "--data-dir", dataDir], {
      ...options,
      env: { ...standIns.env, LANEWAY_CACHE_DIR: join(folder, "cache"), ...options.env },
    });
    onTestFinished(async () => void (await run.stop()));
    return whenListening(run);
  };
  return { folder, standIns, dataDir, start };
}

async function hubWith(repos: HubOptions["repos"]) {
  const hub = await startHub({ repos });
  onTestFinished(hub.stop);
  return { hub, env: { HF_ENDPOINT: hub.url } };
}

async function providerIds({ url, adminKey }: RunningEdge): Promise<string[]> {
  const response = await fetch(`${url}/admin/v1/providers`, { headers: { authorization: `Bearer ${adminKey}` } });
  const { data } = (await response.json()) as { data: { id: string }[] };
  return data.map(({ id }) => id);
}

test("the curl line works as pasted, the lane starts only then, and Ctrl-C leaves nothing", async () => {
  const { folder, standIns, dataDir, start } = machine();
  const name = `it's "$HOME" \`id\``;
  writeFileSync(join(folder, "host.yaml"), JSON.stringify({ models: [{ name, source: standIns.gguf("tiny") }] }));
  const up = await start(["up", "--config", "host.yaml"], { cwd: folder });
  expect(up.output()).toContain(up.adminKey);
  await up.waitFor(CURL_LINE);
  expect(up.output()).toMatch(/Dashboard: +http[\s\S]*first admin.*\/setup#\S+/);
  expect(standIns.log()).toEqual([]);
  await pasteCurlLine(up);

  const processes = descendantsOf(up.pid);
  expect(processes.map(({ command }) => command).join("\n")).toMatch(/workerd serve[\s\S]*llama-server/);
  expect(JSON.stringify(processes)).not.toContain(up.adminKey);
  for (const file of ["admin-key", "secret-key"]) expect(statSync(join(dataDir, file)).mode & 0o777).toBe(0o600);

  expect(await up.stop("SIGINT")).toBe(0);
  await expect.poll(() => survivorsOf(processes)).toEqual([]);
  expect(up.output()).not.toMatch(/Warning|edge:/);
});

test("serves the starter; kill -9 leaves nothing; a second start keeps everything and downloads nothing", async () => {
  const { folder, standIns, start } = machine();
  const weights = readFileSync(standIns.gguf("starter"));
  const { hub, env } = await hubWith({ "unsloth/Qwen3.5-2B-GGUF": { "Qwen3.5-2B-Q4_K_M.gguf": weights } });
  const first = await start(["up"], { env });
  await pasteCurlLine(first);
  expect(first.output()).toContain('"model":"qwen3.5-2b"');
  const providers = await providerIds(first);
  const processes = descendantsOf(first.pid);
  const [, runDir = ""] = /unix:(\S+)\/http\.sock/.exec(JSON.stringify(processes))!;

  await first.stop("SIGKILL");
  await expect.poll(() => survivorsOf(processes)).toEqual([]);
  expect(existsSync(runDir)).toBe(false);

  hub.requests.length = 0;
  const second = await start(["up"], { env, cwd: folder });
  await pasteCurlLine(second);
  expect(second.adminKey).toBe(first.adminKey);
  expect(providers).toHaveLength(1);
  expect(await providerIds(second)).toEqual(providers);
  expect(hub.requests).toEqual([]);
});

test("behind a mirror without the starter, serves GPT-2 and says what it is good for", async () => {
  const { standIns, start } = machine();
  const model = standIns.safetensors("gpt2", { chatTemplate: false });
  const files = Object.fromEntries(readdirSync(model).map((file) => [file, readFileSync(join(model, file))]));
  const { env } = await hubWith({ "openai-community/gpt2": files });
  const up = await start(["up"], { env });
  await pasteCurlLine(up);
  expect(up.output()).toContain("openai-community/gpt2 only proves the set-up");
  process.kill(up.pid, "SIGHUP");
  await pasteCurlLine(up);
  expect(await up.stop("SIGTERM")).toBe(0);
});

test("fetches a model that is named, and warns of a file that is no GGUF", async () => {
  const { folder, standIns, start } = machine();
  const { env } = await hubWith({ "team/tiny": { "tiny-Q8_0.gguf": readFileSync(standIns.gguf("tiny")) } });
  const up = await start(["up", "hf:team/tiny:Q8_0"], { env });
  await pasteCurlLine(up);
  expect(up.output()).not.toContain("Warning");
  await up.stop();

  writeFileSync(join(folder, "pointer.gguf"), "version https://git-lfs.github.com/spec/v1");
  const [warning] = await (await start(["up", "pointer.gguf"], { cwd: folder })).waitFor(/Warning: .*\n/);
  expect(warning).toContain("pointer.gguf does not read as a GGUF file");
});

test("with no hub, says how to name a local file and stays up", async () => {
  const { hub, env } = await hubWith({});
  await hub.stop();
  const up = await machine().start(["up"], { env });
  await up.waitFor(/laneway up \.\/model\.gguf[\s\S]*Laneway is up, with no model/);
  expect((await fetch(`${up.url}/health`)).status).toBe(200);
  expect(await up.stop("SIGTERM")).toBe(0);
});

test("Ctrl-C during a download ends cleanly", async () => {
  const repos = { "unsloth/Qwen3.5-2B-GGUF": { "Qwen3.5-2B-Q4_K_M.gguf": "GGUF".repeat(1000) } };
  const hub = await startHub({ repos, faults: ["stall"] });
  onTestFinished(hub.stop);
  const up = await machine().start(["up"], { env: { HF_ENDPOINT: hub.url } });
  await expect.poll(() => hub.requests.join()).toContain(".gguf");
  expect(await up.stop("SIGINT")).toBe(0);
  expect(up.stderr()).toBe("");
});
