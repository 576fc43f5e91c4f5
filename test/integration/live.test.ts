import { afterAll, beforeAll, expect, test } from "vitest";
import { hostHistory, providerItem } from "../../schema/admin.ts";
import { LiveClose } from "../../schema/live.ts";
import { Fleet, readUntil } from "../harness/fleet.ts";
import { LivePage } from "../harness/live-page.ts";
import { parseExposition, sumOf } from "../harness/prometheus.ts";
import type { Run } from "../harness/run-laneway.ts";
import { installStandIns } from "../stand-ins/install-stand-ins.ts";

// One host's day, in order, as the live socket, the history and /metrics tell it.

const ODD_NAME = 'b "quoted" \\ {x}';
const fleet = new Fleet();
let agent: Run;
let page: LivePage;

const open = () => LivePage.open(fleet.edge.url, { authorization: `Bearer ${fleet.edge.adminKey}` });
const lane = (model: string) => page.host("gpu-1")?.lanes.find((each) => each.model === model);
const scrape = async () => parseExposition(await (await fleet.call("GET", "/metrics")).text());

beforeAll(async () => {
  const standIns = installStandIns(`${fleet.folder}/stand-ins`, { gpusMib: [12_000, 12_000] });
  await fleet.start();
  page = await open();
  const size = { awakeMib: 15_000, asleepMib: 800, sleepMs: 20, wakeMs: 20 };
  const models = ["a", ODD_NAME].map((name, index) => ({
    ...{ name, gpus: 2, memory: "15000 MiB" },
    source: standIns.safetensors(`model-${index}`, size),
  }));
  agent = await fleet.addHost({ name: "gpu-1", models }, { env: standIns.env });
});
afterAll(() => fleet.stop());

test("a host appears as it joins, and its lanes as they load, with their memory on each device", async () => {
  expect(page.messages[0]).toMatchObject({ type: "snapshot", providers: {} });
  await expect.poll(() => page.host("gpu-1")?.status).toBe("online");
  expect((await fleet.chat("a")).status).toBe(200);
  await expect.poll(() => lane("a")?.state).toBe("ready");
  const host = page.host("gpu-1")!;
  expect(providerItem.parse(host)).toMatchObject({ connected_at: expect.any(String) });
  expect(Object.keys(lane("a")!.memory_mib)).toEqual(host.devices.map(({ id }) => id));
  await expect.poll(() => page.events.map(({ action }) => action).sort()).toEqual(["connect", "join", "load"]);
  await expect.poll(() => page.stale).toEqual(expect.arrayContaining(["settings", "models", "requests"]));
});

test("a followed lane's log arrives, and a lane that is not there is said to be so", async () => {
  const provider_id = page.host("gpu-1")!.id;
  const logs = () => page.updates.flatMap(({ log }) => log ?? []);
  page.send({ type: "follow", lane: { provider_id, model: "a" } });
  await expect.poll(() => logs()[0]).toMatchObject({ model: "a", lines: expect.arrayContaining([expect.any(String)]) });
  page.send({ type: "follow", lane: { provider_id, model: "nope" } });
  await expect.poll(() => logs().at(-1)).toMatchObject({ model: "nope", error: expect.any(String) });
  page.send({ type: "follow", lane: null });
});

test("the history has each state over the queue's depth, and each switch's reason", async () => {
  const hangUp = new AbortController();
  const steering = { stream: true, stand_in: { tokens: 100_000, token_ms: 50 } };
  await readUntil(await fleet.chat("a", steering, { signal: hangUp.signal }), /t0/);
  const waiting = fleet.chat(ODD_NAME);
  await expect.poll(() => page.host("gpu-1")?.deployments.map(({ queued }) => queued)).toEqual([0, 1]);
  hangUp.abort();
  expect((await waiting).status).toBe(200);
  await expect.poll(() => page.events.at(-1)?.model).toBe(ODD_NAME);
  await expect.poll(() => lane(ODD_NAME)?.state).toBe("ready");

  const { samples, events } = hostHistory.parse(await fleet.admin("GET", "/providers/gpu-1/history"));
  expect(Math.max(...samples.map(({ queued_peak }) => queued_peak))).toBe(1);
  expect(samples.flatMap(({ lanes }) => lanes.map(({ model, state }) => `${model} ${state}`))).toEqual(
    expect.arrayContaining(["a ready", "a asleep", `${ODD_NAME} starting`, `${ODD_NAME} ready`]),
  );
  expect(events.find(({ action }) => action === "sleep")?.reason).toMatchObject({ for_model: ODD_NAME });

  // A range in which nothing changed still says how things stood.
  const later = await fleet.admin("GET", "/providers/gpu-1/history?from=2099-01-01T00:00:00Z&to=2099-01-02T00:00:00Z");
  expect(later).toMatchObject({ samples: [{ online: true }], events: [] });
  expect((await fleet.call("GET", "/admin/v1/providers/gpu-1/history?from=2099-01-01T00:00:00Z")).status).toBe(400);
});

test("/metrics counts requests, tokens, switches and reclaims, and any name survives in a label", async () => {
  await expect.poll(async () => sumOf(await scrape(), "laneway_requests_total")).toBe(3);
  await expect.poll(async () => sumOf(await scrape(), "laneway_switches_total")).toBe(1);
  const samples = await scrape();
  const value = (name: string, labels = {}) => sumOf(samples, `laneway_${name}`, labels);
  expect(value("requests_total", { model: ODD_NAME, provider: "gpu-1", outcome: "ok" })).toBe(1);
  expect(value("tokens_total", { kind: "completion" })).toBeGreaterThan(0);
  expect(value("queue_wait_seconds_bucket", { le: "+Inf" })).toBe(3);
  expect(value("reclaims_total", { action: "sleep", reason: "make_room" })).toBe(1);
  expect(value("switch_gap_seconds_sum")).toBeGreaterThan(0);
  expect(value("lane_state", { model: "a", state: "asleep" })).toBe(1);
  expect(value("lane_memory_bytes", { model: ODD_NAME })).toBeGreaterThan(2 ** 33);
  expect(value("device_memory_total_bytes")).toBe(24_000 * 2 ** 20);
});

test("/metrics takes a key only if it has that kind of route", async () => {
  const status = async (body: object) => {
    const { key } = await fleet.admin("POST", "/keys", { name: "scraper", ...body });
    return (await fleet.call("GET", "/metrics", undefined, { key })).status;
  };
  expect([await status({ routes: ["metrics"] }), await status({})]).toEqual([200, 403]);
  expect((await fleet.call("GET", "/metrics", undefined, { key: null })).status).toBe(401);
});

test("a failed request leaves one line of JSON with its id, and no secret", async () => {
  const id = (await fleet.chat("no-such-model")).headers.get("x-request-id")!;
  const lines = () =>
    fleet.edge
      .output()
      .split("\n")
      .filter((line) => line.includes(id));
  await expect.poll(lines).toHaveLength(1);
  expect(JSON.parse(lines()[0]!)).toMatchObject({ level: "warn", request_id: id, status: 404 });
  expect(lines()[0]).not.toContain(fleet.edge.adminKey);
});

test("a drain and a loss show as events, and a page that came later sees what the patches add up to", async () => {
  await fleet.admin("POST", "/providers/gpu-1/drain");
  await expect.poll(() => page.host("gpu-1")?.status).toBe("draining");
  await agent.stop();
  await expect.poll(() => page.host("gpu-1")).toMatchObject({ status: "offline", connected_at: null, lanes: [] });
  await expect
    .poll(() => page.events.map(({ message }) => message))
    .toEqual(expect.arrayContaining(["gpu-1 began draining", "gpu-1 lost its connection"]));
  const late = await open();
  await expect.poll(() => late.providers).toEqual(page.providers);
  await late.close();
  const times = page.updates.map(({ at }) => Date.parse(at));
  expect(Math.min(...times.slice(1).map((at, index) => at - times[index]!))).toBeGreaterThanOrEqual(990);
});

test("a cloud comes and goes, with the state of its keys and none of their text", async () => {
  const secrets = { api_keys: ["sk-0123456789abcdefghijklmnop"], headers: { "x-tenant": "tenant-secret" } };
  const cloud = { name: "sky", kind: "cloud", base_url: "https://cloud.example/v1", models: [{ name: "c" }] };
  const { id } = await fleet.admin("POST", "/providers", { ...cloud, ...secrets });
  await expect.poll(() => page.providers[id]).toMatchObject({ status: "online", keys: [{ state: "ready" }] });
  expect(JSON.stringify(page.messages)).not.toMatch(/0123456789abcdefgh|tenant-secret|sealed/);
  await fleet.admin("DELETE", "/providers/sky");
  await expect.poll(() => Object.keys(page.providers)).not.toContain(id);
});

test("a page that talks nonsense is closed, and one person's sockets are bounded, the oldest going first", async () => {
  const babbler = await open();
  babbler.socket.send("{}");
  expect(await babbler.closed).toBe(LiveClose.violation);
  const more = await Promise.all(Array.from({ length: 16 }, open));
  expect(await page.closed).toBe(LiveClose.tooMany);
  await Promise.all(more.map((each) => each.close()));
  await expect(LivePage.open(fleet.edge.url, {})).rejects.toThrow(/401/);
  expect((await fleet.call("GET", "/admin/v1/live")).status).toBe(400);
});

test("no counter falls when the edge restarts", async () => {
  const counters = async () => (await scrape()).filter(({ type }) => type !== "gauge");
  await expect.poll(async () => sumOf(await scrape(), "laneway_requests_total")).toBe(4);
  const before = await counters();
  await fleet.edge.stop();
  await fleet.start();
  expect(await counters()).toEqual(before);
});
