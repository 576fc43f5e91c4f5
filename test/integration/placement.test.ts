import { afterAll, beforeAll, expect, test } from "vitest";
import { eventsOf, Fleet, textOf } from "../harness/fleet.ts";
import type { Run } from "../harness/run-laneway.ts";
import { installStandIns, type StandIns } from "../stand-ins/install-stand-ins.ts";

const HOSTS = ["a", "b", "c"];
const fleet = new Fleet();
const standIns = new Map<string, StandIns>();
const agents = new Map<string, Run>();

const setModel = (name: string, settings: object) => fleet.admin("PUT", `/models/${name}`, settings);
const logOf = (host: string, model: string, event: string) =>
  standIns
    .get(host)!
    .log()
    .filter((entry) => entry.model === model && entry.event === event);
const startedOn = (model: string) => HOSTS.filter((host) => logOf(host, model, "start").length > 0);
async function readyOn(model: string): Promise<string[]> {
  const states = await Promise.all(HOSTS.map((host) => fleet.laneState(host, model)));
  return HOSTS.filter((_, index) => states[index] === "ready");
}

beforeAll(async () => {
  await fleet.start();
  const addHost = async (name: string) => {
    const own = installStandIns(`${fleet.folder}/${name}`, { gpusMib: [24_000] });
    const model = (name: string, parallel: number) => ({ name, parallel, memory: "1000 MiB", source: own.gguf(name) });
    const models = [
      model("burst", 16),
      model("kept", 4),
      model("capped", 1),
      model("cat", 1),
      model("dog", 1),
      model("busy", 2),
    ];
    standIns.set(name, own);
    agents.set(name, await fleet.addHost({ name, models }, { env: own.env }));
  };
  await Promise.all(HOSTS.map(addHost));
});
afterAll(() => fleet.stop());

test("a burst for a cold model loads it on one host", async () => {
  const burst = Array.from({ length: 30 }, (_, index) =>
    fleet.chat("burst", { messages: [{ role: "user", content: `${index}` }] }),
  );
  expect(new Set((await Promise.all(burst)).map(({ status }) => status))).toEqual(new Set([200]));
  expect(startedOn("burst")).toHaveLength(1);
});

test("max_replicas holds however long the queue", async () => {
  await setModel("capped", { max_replicas: 1 });
  const burst = Array.from({ length: 40 }, () => fleet.chat("capped", { stand_in: { token_ms: 5 } }));
  expect(new Set((await Promise.all(burst)).map(({ status }) => status))).toEqual(new Set([200]));
  expect(startedOn("capped")).toHaveLength(1);
});

test("models that must not share a host take turns on it", async () => {
  await setModel("cat", { not_with: ["dog"] });
  for (const model of ["a:cat", "a:dog"]) expect((await fleet.chat(model)).status).toBe(200);
  expect([await fleet.laneState("a", "cat"), await fleet.laneState("a", "dog")]).toEqual(["stopped", "ready"]);
});

test("min_replicas are loaded unasked, and a draining host finishes its stream while another takes its place", async () => {
  await setModel("kept", { min_replicas: 2 });
  await expect.poll(() => readyOn("kept")).toHaveLength(2);
  const [leaving] = await readyOn("kept");
  const running = await fleet.chat(`${leaving}:kept`, { stream: true, stand_in: { tokens: 30, token_ms: 20 } });
  await fleet.admin("POST", `/providers/${leaving}/drain`);
  for (let turn = 0; turn < 10; turn++)
    expect((await fleet.chat("kept")).headers.get("x-laneway-provider")).not.toBe(leaving);
  expect(eventsOf(await running.text()).at(-1)).toBe("[DONE]");
  await expect.poll(() => readyOn("kept")).toEqual(expect.arrayContaining(HOSTS.filter((host) => host !== leaving)));
  await fleet.admin("POST", `/providers/${leaving}/resume`);
  expect((await fleet.chat(`${leaving}:kept`)).status).toBe(200);
});

test("a host that is killed under load fails no request that had not started", async () => {
  for (const host of HOSTS) await fleet.chat(`${host}:busy`);
  const replies = Array.from({ length: 90 }, async (_, index) => {
    const fields = {
      stream: true,
      messages: [{ role: "user", content: `${index}` }],
      stand_in: { prefill_ms: 60, token_ms: 15 },
    };
    const response = await fleet.chat("busy", fields);
    return {
      status: response.status,
      host: response.headers.get("x-laneway-provider"),
      events: eventsOf(await response.text()),
    };
  });
  const queuedAtB = async () => (await fleet.provider("b"))!.deployments.find(({ model }) => model === "busy")!.queued;
  await expect.poll(queuedAtB, { interval: 10 }).toBeGreaterThan(2);
  await agents.get("b")!.stop("SIGKILL");

  const all = await Promise.all(replies);
  const broken = all.filter(({ events }) => events.at(-1) !== "[DONE]");
  expect(broken.length).toBeLessThanOrEqual(2);
  for (const { host, events } of broken) expect([host, textOf(events)]).toEqual(["b", expect.stringMatching(/^t0/)]);
  expect(all.filter(({ status }) => status !== 200)).toEqual([]);
  const failedOver = async () =>
    (await fleet.admin("GET", "/requests")).data.flatMap(({ attempts }: any) =>
      attempts.map(({ cause }: any) => cause),
    );
  await expect.poll(failedOver).toContain("host_offline");
});
