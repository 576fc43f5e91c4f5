import { readFileSync } from "node:fs";
import { afterAll, beforeAll, expect, test } from "vitest";
import type { HostItem } from "../../schema/admin.ts";
import { Fleet } from "../harness/fleet.ts";
import type { Run } from "../harness/run-laneway.ts";
import { type StandIn, startHub } from "../stand-ins/hub.ts";
import { installStandIns } from "../stand-ins/install-stand-ins.ts";

const MODEL = { name: "tiny", source: "hf:acme/tiny", context_length: 2048 };
const WILLING = { name: "willing", allow_admin: { models: true }, models: [] };
const fleet = new Fleet();
let hub: StandIn;
let env: NodeJS.ProcessEnv;
let willing: Run;

const host = async (name: string) => (await fleet.provider(name)) as HostItem;
const refusal = async (method: string, path: string, body?: object) => {
  const response = await fleet.call(method, `/admin/v1${path}`, body);
  const { error } = (await response.json()) as { error: { code: string; param: string | null } };
  return [response.status, error.param ?? error.code];
};

beforeAll(async () => {
  const standIns = installStandIns(`${fleet.folder}/stand-ins`, { gpusMib: [12_000] });
  hub = await startHub({ repos: { "acme/tiny": { "tiny-Q4_K_M.gguf": readFileSync(standIns.gguf("tiny")) } } });
  env = { ...standIns.env, HF_ENDPOINT: hub.url, XDG_CACHE_HOME: `${fleet.folder}/cache` };
  await fleet.start();
  [willing] = await Promise.all([
    fleet.addHost(WILLING, { env }),
    fleet.addHost({ name: "private", models: [{ name: "own", source: standIns.gguf("own") }] }, { env: standIns.env }),
  ]);
});
afterAll(() => Promise.all([fleet.stop(), hub.stop()]));

test("a change with one bad host or field is stored for none", async () => {
  const assign = (hosts: string[], more = {}) =>
    refusal("POST", "/care/assign", { hosts, model: { ...MODEL, ...more } });
  expect(await assign(["willing", "nobody"])).toEqual([404, "hosts[1]"]);
  expect(await assign(["willing"], { args: ["--verbose"] })).toEqual([400, "model.args"]);
  expect(await assign(["willing"], { source: "./local.gguf" })).toEqual([400, "model.source"]);
  expect(await refusal("POST", "/care/unassign", { hosts: ["private"], model: "own" })).toEqual([404, "model"]);
  expect((await host("willing")).intent.revision).toBe(0);
});

test("a host that was away catches up, across a restart of the edge, and each host has its own outcome", async () => {
  await willing.stop();
  await expect.poll(async () => (await host("willing")).status).toBe("offline");
  expect(await refusal("GET", "/providers/willing/files")).toEqual([409, "host_offline"]);
  const { data } = await fleet.admin("POST", "/care/assign", { hosts: ["willing", "private"], model: MODEL });
  expect(data).toMatchObject([
    { provider: "willing", assignments: [{ name: "tiny", state: "waiting" }] },
    { provider: "private", assignments: [{ name: "tiny", state: "refused", detail: expect.stringMatching(/config/) }] },
  ]);
  await fleet.edge.stop();
  await fleet.start();
  fleet.runAgent(WILLING, null, { env });
  await expect
    .poll(async () => (await host("willing")).assignments, { timeout: 30_000 })
    .toMatchObject([{ state: "done" }]);
  await expect.poll(async () => (await fleet.chat("tiny")).headers.get("x-laneway-provider")).toBe("willing");
  expect(await host("private")).toMatchObject({ assignments: [{ state: "refused" }], deployments: [{ model: "own" }] });
});

test("a lane's log is read after a cursor", async () => {
  const first = await fleet.admin("GET", "/providers/willing/logs?model=tiny");
  expect(first.lines).not.toEqual([]);
  const next = await fleet.admin("GET", `/providers/willing/logs?model=tiny&after=${first.cursor}`);
  expect(next.lines).not.toContain(first.lines[0]);
  expect(next.cursor).toBeGreaterThanOrEqual(first.cursor);
  expect(await refusal("GET", "/providers/willing/logs?model=nope")).toEqual([404, "not_found_on_host"]);
  expect(await refusal("GET", "/providers/willing/logs?model=tiny&after=soon")).toEqual([400, "after"]);
});

test("an engine's version is refused by a host that allows only models, and can be taken back", async () => {
  const set = (version: string | null) =>
    fleet.admin("POST", "/care/engine", { hosts: ["willing"], engine: "vllm", version });
  expect((await set("0.9.0")).data[0].assignments.at(-1)).toMatchObject({ kind: "engine", state: "refused" });
  expect((await set(null)).data[0].assignments).toMatchObject([{ kind: "model" }]);
});

test("an unassigned model's files stay until a clean-up, whose preview deletes nothing", async () => {
  const files = async () => (await fleet.admin("GET", "/providers/willing/files")).items;
  const cleanUp = (preview: boolean) => fleet.admin("POST", "/providers/willing/clean-up", { preview });
  expect((await cleanUp(true)).removed).toEqual([]);
  await fleet.admin("POST", "/care/unassign", { hosts: ["willing"], model: "tiny" });
  await expect.poll(async () => (await host("willing")).deployments).toEqual([]);
  await expect.poll(async () => (await cleanUp(true)).removed).toHaveLength(1);
  expect(await files()).toHaveLength(1);
  await cleanUp(false);
  expect(await files()).toEqual([]);
  await expect
    .poll(() => refusal("POST", "/providers/private/clean-up", { preview: false }))
    .toEqual([409, "host_declined"]);
});
