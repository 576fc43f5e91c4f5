import { writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { afterAll, beforeAll, expect, onTestFinished, test } from "vitest";
import { Fleet } from "../harness/fleet.ts";
import { type HubOptions, startHub, startServer } from "../stand-ins/hub.ts";
import { ggufBytes, installStandIns } from "../stand-ins/install-stand-ins.ts";

const fleet = new Fleet();
beforeAll(() => fleet.start());
afterAll(() => fleet.stop());

const standInsOf = (host: string) => installStandIns(join(fleet.folder, `${host}-stand-ins`), { gpusMib: [24_000] });
const weights = (bytes: number) => Buffer.concat([ggufBytes({ "general.architecture": "llama" })], bytes);

async function deploymentsOf(host: string) {
  return Object.fromEntries((await fleet.provider(host))?.deployments.map((each) => [each.model, each]) ?? []);
}

async function hubWith(options: HubOptions) {
  const hub = await startHub(options);
  onTestFinished(hub.stop);
  return hub;
}

test("a stalled download shows its progress, holds up nothing, and resumes after a kill", async () => {
  const repos = {
    "o/slow": { "slow.gguf": weights(6_000_000) },
    "o/huge": { "huge.gguf": weights(12_000_000) },
  };
  const hub = await hubWith({ repos, faults: ["stall"] });
  const standIns = standInsOf("fetcher");
  const models = [
    { name: "slow", source: "hf:o/slow" },
    { name: "huge", source: "hf:o/huge" },
    { name: "local", source: standIns.gguf("local") },
  ];
  const config = { name: "fetcher", disk_budget: "10 MB", models };
  const env = { ...standIns.env, HF_ENDPOINT: hub.url, LANEWAY_CACHE_DIR: join(fleet.folder, "cache") };
  const agent = fleet.runAgent(config, (await fleet.admin("POST", "/join-tokens", {})).token, { env });
  const care = async () => (await fleet.provider("fetcher"))?.care;

  await expect.poll(care).toMatchObject({ downloads: [{ model: "slow", done_bytes: 3e6, total_bytes: 6e6 }] });
  await expect
    .poll(() => deploymentsOf("fetcher"))
    .toMatchObject({
      slow: { status: "preparing" },
      huge: { status: "failed", detail: expect.stringMatching(/needs 12 MB, but disk_budget is 10 MB/) },
      local: { status: "available" },
    });
  await expect.poll(async () => (await fleet.chat("local")).status).toBe(200);

  await agent.stop("SIGKILL");
  fleet.runAgent(config, null, { env });
  await expect.poll(care).toMatchObject({ downloads: [], disk: { used_bytes: 6e6, reserved_bytes: 0 } });
  expect(hub.headers.flatMap(({ range }) => range ?? [])).toEqual(["bytes=3000000-"]);
});

test("a folder's files and a server's list become models, and a projector reaches the engine", async () => {
  let listed: string[] = [];
  const server = await startServer((_, response) =>
    response.end(JSON.stringify({ data: listed.map((id) => ({ id })) })),
  );
  onTestFinished(server.stop);
  const standIns = standInsOf("finder");
  const folder = dirname(standIns.gguf("seeing"));
  const files = {
    "mmproj-seeing-f16.gguf": ggufBytes({ "general.architecture": "clip" }),
    "encoder.gguf": ggufBytes({ "general.architecture": "bert", "bert.context_length": 512 }),
    "broken.gguf": "<html>",
  };
  for (const [name, content] of Object.entries(files)) writeFileSync(join(folder, name), content);
  const config = { name: "finder", folders: [folder], discover: [{ url: server.url, prefix: "lab/", every: "1s" }] };
  const agent = await fleet.addHost(config, { env: standIns.env });
  const names = async () => Object.keys(await deploymentsOf("finder")).sort();

  expect(await deploymentsOf("finder")).toEqual({
    seeing: expect.objectContaining({ type: "chat", context_length: 32_768 }),
    encoder: expect.objectContaining({ type: "embedding", context_length: 512 }),
  });
  expect(agent.output()).toMatch(/broken.gguf: it is not a GGUF file/);
  await expect.poll(async () => (await fleet.chat("seeing")).status).toBe(200);
  const argv = standIns.log().flatMap((entry) => (entry.event === "start" ? entry.argv : []));
  expect(argv[argv.indexOf("--mmproj") + 1]).toBe(join(folder, "mmproj-seeing-f16.gguf"));

  listed = ["a", "b"];
  await expect.poll(names).toEqual(["encoder", "lab/a", "lab/b", "seeing"]);
  listed = ["b"];
  await expect.poll(names).toEqual(["encoder", "lab/b", "seeing"]);
});
