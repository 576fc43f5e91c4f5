import { once } from "node:events";
import { readdirSync, readFileSync, renameSync, rmSync, writeFileSync } from "node:fs";
import { createServer } from "node:http";
import type { AddressInfo } from "node:net";
import { join } from "node:path";
import { afterAll, beforeAll, expect, test } from "vitest";
import { referenceTo } from "../../schema/config.ts";
import { Fleet } from "../harness/fleet.ts";
import { runLaneway } from "../harness/run-laneway.ts";

// These tests follow one edge's config through its life, in order.

const SECRETS = { SKY_KEY: "sk-secret-0123456789-first", SKY_TEAM: "sk-secret-of-the-team" };
const NEXT_KEY = "sk-secret-0123456789-second";

const fleet = new Fleet({ LANEWAY_ALLOW_PRIVATE_UPSTREAMS: "1" });
const dataDir = join(fleet.folder, "edge");
const file = join(fleet.folder, "laneway.yaml");

let received: unknown[] = [];
const upstream = createServer((request, response) => {
  received.push([request.headers.authorization, request.headers["x-team"]]);
  request.resume();
  response.writeHead(200, { "content-type": "application/json" });
  response.end(JSON.stringify({ choices: [{ index: 0, message: { role: "assistant", content: "OK" } }] }));
});
await once(upstream.listen(0, "127.0.0.1"), "listening");
const baseUrl = `http://127.0.0.1:${(upstream.address() as AddressInfo).port}/v1`;

const CONFIG = `models:
  - name: team/coder:7b
    aliases: [coder, "1.10"]
    fallbacks: [big]
    default_parameters:
      stop: null
      metadata:
        name: 5
    prices:
      input: 0
      output: 10
providers:
  - name: gpu-1
    kind: host
    labels:
      site: lab
  - name: sky
    kind: cloud
    base_url: ${baseUrl}
    api_keys: ["\${SKY_KEY}"]
    models:
      - name: big
        upstream_model: big-2
    compatibility:
      stream_usage: false
    headers:
      x-team: "\${SKY_TEAM}"
policies:
  - name: strict
    privacy: local
settings:
  default_models:
    chat: coder
`;

async function laneway(args: string[], env: NodeJS.ProcessEnv = {}) {
  const run = runLaneway([...args, "--data-dir", dataDir], { env });
  await run.exited;
  return { code: await run.stop(), stdout: run.stdout(), stderr: run.stderr().replaceAll(file, "FILE") };
}

function apply(text: string, env: NodeJS.ProcessEnv = {}, ...options: string[]) {
  writeFileSync(file, text);
  return laneway(["config", "apply", file, ...options], env);
}

const stored = () => fleet.admin("GET", "/config");

async function secretsInUse(): Promise<unknown[]> {
  received = [];
  await fleet.admin("POST", "/providers/sky/test");
  return received;
}

beforeAll(async () => {
  await fleet.start();
  const { token } = await fleet.admin("POST", "/join-tokens", {});
  await fleet.call("POST", "/agent/v1/join", { name: "gpu-1" }, { key: token });
});
afterAll(async () => {
  await fleet.stop();
  upstream.close();
});

test("a dry run shows the changes and makes none, and so does a misspelt one", async () => {
  expect((await apply(CONFIG, SECRETS, "--dry-run")).stdout.split("\n")).toEqual([
    "+ model team/coder:7b",
    "~ provider gpu-1 (labels)",
    "+ provider sky",
    "+ policy strict",
    "~ settings (default_models)",
    "Dry run, so nothing was applied. It would be: 3 added, 2 changed, 0 removed.",
    "",
  ]);
  expect((await fleet.call("PUT", "/admin/v1/config?dryrun=1", { models: [{ name: "x" }] })).status).toBe(400);
  expect(await stored()).toEqual({ models: [], providers: [], policies: [], settings: {} });
});

test("export gives back the file that was applied, and applying that changes nothing", async () => {
  expect(await apply(CONFIG, SECRETS)).toMatchObject({ code: 0, stderr: "" });
  expect((await laneway(["config", "export"])).stdout).toBe(CONFIG);
  expect((await apply(CONFIG, SECRETS)).stdout).toBe("No changes.\n");
  expect((await apply(CONFIG)).stdout).toMatch(/^sky keeps its stored secrets .*SKY_KEY, SKY_TEAM\nNo changes/);
  expect(await secretsInUse()).toEqual([[`Bearer ${SECRETS.SKY_KEY}`, SECRETS.SKY_TEAM]]);
  expect((await laneway(["status"])).stdout).toMatch(/sky +online[\s\S]*key \*+irst: ready[\s\S]*big +chat +big-2/);
});

test("a variable's new value rotates that secret alone", async () => {
  expect((await apply(CONFIG, { SKY_KEY: NEXT_KEY })).stdout).toMatch(/^~ provider sky \(secrets\)/);
  expect(await secretsInUse()).toEqual([[`Bearer ${NEXT_KEY}`, SECRETS.SKY_TEAM]]);
});

test("an invalid file changes nothing, and each fault has its line and key", async () => {
  const before = await stored();
  await fleet.admin("POST", "/keys", { name: "clinic", policy: "strict" });
  const { code, stderr } = await apply(`models:
  - name: fine
  - name: a
    alias: [b]
    fallbacks: [a]
  - name: fine
providers:
  - name: gpu-l
    kind: host
  - name: new
    kind: cloud
    base_url: ${baseUrl}
    api_keys: [${NEXT_KEY}]
    headers: { x-team: "\${UNSET}" }
    models: [{ name: m, typ: chat }]
  - { name: newer, kind: cloud, base_url: "${baseUrl}", api_keys: ["\${UNSET}"], models: [{ name: m }] }
policies: []
setings: {}
`);
  expect(code).toBe(1);
  expect(stderr.trimEnd().split("\n")).toEqual([
    "FILE:4: models[1].alias: unknown key; did you mean aliases?",
    "FILE:5: models[1].fallbacks[0]: the fallbacks would form a cycle: a -> a",
    "FILE:6: models[2].name: is also the name of models[0]; keep one",
    "FILE:8: providers[0].name: no host has this name; did you mean gpu-1?",
    expect.stringMatching(/^FILE:13: providers\[1\].api_keys\[0\]: must name an environment variable/),
    "FILE:15: providers[1].models[0].typ: unknown key; did you mean type?",
    "FILE:16: providers[2].api_keys[0]: the environment variable UNSET is not set",
    expect.stringMatching(/^FILE:17: policies: the policy "strict" cannot be removed/),
    "FILE:18: setings: unknown key; did you mean settings?",
  ]);
  expect(stderr).not.toContain(NEXT_KEY);
  expect(await stored()).toEqual(before);
});

test.each([
  ["", /FILE:1: the file: must have at least one of/],
  [`providers:\n  - api_keys: [\${SKY_KEY}]\n`, /FILE:2: .*put a variable in quotes/],
  ["models: &all [*all]\n", /FILE:1: \*all is inside &all itself/],
])("%j is refused before it is sent", async (text, message) => {
  expect(await apply(text)).toEqual({ code: 1, stdout: "", stderr: expect.stringMatching(message) });
});

test("a stored secret is not kept for another variable, or for another origin", async () => {
  const [, sky] = (await stored()).providers;
  for (const change of [{ api_keys: [referenceTo("TYPO")] }, { base_url: baseUrl.replace("127.0.0.1", "localhost") }]) {
    const response = await fleet.call("PUT", "/admin/v1/config", { providers: [{ ...sky, ...change }] });
    expect((await response.json()).faults[0].path).toEqual(["providers", 0, "api_keys", 0]);
  }
});

test("clouds made through the API export with names of their own", async () => {
  const cloud = { kind: "cloud", base_url: baseUrl, api_keys: [NEXT_KEY], models: [{ name: "m" }] };
  for (const name of ["a-b", "a.b"]) await fleet.admin("POST", "/providers", { name, ...cloud });
  const config = await stored();
  expect(config.providers.slice(0, 2).flatMap(({ api_keys }: { api_keys: string[] }) => api_keys)).toEqual(
    ["LANEWAY_CLOUD_A_B_KEY", "LANEWAY_CLOUD_A_B_KEY_2"].map(referenceTo),
  );
  expect((await fleet.admin("PUT", "/config", config)).changes).toEqual([]);
});

test("the secret key is replaced without loss, wherever the procedure stops", async () => {
  const restart = async (env: NodeJS.ProcessEnv = {}) => {
    await fleet.edge.stop();
    fleet.edgeEnv = { LANEWAY_ALLOW_PRIVATE_UPSTREAMS: "1", ...env };
    await fleet.start();
  };
  const inUse = [[`Bearer ${NEXT_KEY}`, SECRETS.SKY_TEAM]];
  const oldKeyFile = join(dataDir, "old-secret-key");
  const oldKey = readFileSync(join(dataDir, "secret-key"), "utf8").trim();
  renameSync(join(dataDir, "secret-key"), oldKeyFile);
  expect(await laneway(["reseal"])).toMatchObject({ code: 1, stderr: expect.stringMatching(/keep that key/) });

  await restart({ LANEWAY_OLD_SECRET_KEY: `not ${oldKey}` });
  expect((await laneway(["reseal"])).stderr).toMatch(/^Nothing was changed: the secrets of a-b, a.b, sky/);

  await restart();
  expect(await secretsInUse()).toEqual(inUse);
  expect((await laneway(["reseal"])).stdout).toMatch(/3 clouds. The old key can now be removed/);

  rmSync(oldKeyFile);
  await restart();
  expect(await secretsInUse()).toEqual(inUse);
});

test("state lies where every version of the launcher has kept it", () => {
  const state = join(dataDir, "state");
  expect(readdirSync(state)).toEqual(expect.arrayContaining(["laneway-Coordinator", "laneway-Fleet"]));
  const database = "56e576b503af5680f357b37e00257005ceb1f2db5ea7fd6650dacdb27eb11962.sqlite";
  expect(readdirSync(join(state, "d1/D1Database"))).toContain(database);
});

test("no secret is in the data folder in the clear", () => {
  const files = readdirSync(dataDir, { recursive: true, withFileTypes: true }).filter((entry) => entry.isFile());
  const texts = files.map(({ parentPath, name }) => readFileSync(join(parentPath, name), "latin1"));
  expect(texts.some((text) => text.includes("big-2"))).toBe(true);
  expect(texts.some((text) => text.includes("sk-secret"))).toBe(false);
});

test("a section is the whole truth, one that is left out is untouched, and a host stays", async () => {
  const before = await stored();
  expect((await apply("providers: []\nmodels:\n")).stdout).toMatch(
    /- provider sky\nApplied: 0 added, 1 changed, 3 removed/,
  );
  expect(await stored()).toEqual({ ...before, providers: [] });
  expect((await fleet.admin("GET", "/providers")).data).toMatchObject([{ name: "gpu-1", labels: {} }]);
});

test("the largest catalogue goes in and out whole, and one more model does not", async () => {
  const name = (index: number) => `model-${String(index).padStart(4, "0")}`;
  const models = Array.from({ length: 2000 }, (_, index) => ({ name: name(index), fallbacks: [name(index + 1)] }));
  await fleet.admin("PUT", "/config", { models });
  expect((await stored()).models).toEqual(models);
  expect((await fleet.call("PUT", "/admin/v1/models/one-more", {})).status).toBe(400);
  expect((await fleet.admin("PUT", "/config", { models: [] })).changes).toHaveLength(2000);
});

test("a private URL is a fault unless the edge allows it", async () => {
  await fleet.edge.stop();
  fleet.edgeEnv = {};
  await fleet.start();
  expect((await apply(CONFIG, SECRETS)).stderr).toMatch(/^FILE:19: providers\[1\].base_url: the URL names a private/);
});

test("awkward text survives the round trip, and cannot steer a terminal", async () => {
  const words = ["null", "1e3", "a: b", "#x", " lead", "<<", "a,b", "\u2028", "\u202e"];
  const models = words.map((name) => ({ name, tags: words, description: "a\r\n b\u009b", selector: { [name]: name } }));
  await fleet.admin("PUT", "/config", { models });
  const { stdout } = await laneway(["config", "export"]);
  expect(stdout).toMatch(/^[ -~\n]+$/);
  expect((await apply(stdout)).stdout).toBe("No changes.\n");
});
