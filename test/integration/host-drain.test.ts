import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { afterAll, beforeAll, expect, onTestFinished, test } from "vitest";
import { stringify } from "yaml";
import { Fleet, readRest, readUntil } from "../harness/fleet.ts";
import { startLinkProxy } from "../harness/link-proxy.ts";
import { installStandIns, isAlive } from "../stand-ins/install-stand-ins.ts";

const fleet = new Fleet();
beforeAll(() => fleet.start());
afterAll(() => fleet.stop());

const standInsOf = (host: string) => installStandIns(join(fleet.folder, host), { gpusMib: [24_000] });
const deploymentsOf = async (host: string) => (await fleet.provider(host))?.deployments ?? [];

function rewrite(config: { name: string; [key: string]: unknown }): void {
  writeFileSync(join(fleet.hostFolder(config.name), "host.yaml"), stringify(config));
}

/** One stream that has begun in the model's only slot, and one request that waits behind it. */
async function fill(host: string, model: string) {
  const running = await fleet.chat(model, { stream: true, stand_in: { tokens: 40, token_ms: 100 } });
  await readUntil(running, /content/);
  const queued = fleet.chat(model);
  await expect.poll(() => deploymentsOf(host)).toMatchObject([{ running: 1, queued: 1 }]);
  return { running, queued };
}

test("an edit to the config file replaces a busy lane, and no request fails", async () => {
  const standIns = standInsOf("edited");
  const model = { name: "edited", source: standIns.gguf("m"), parallel: 1 };
  await fleet.addHost({ name: "edited", models: [model] }, { env: standIns.env });
  const { running, queued } = await fill("edited", "edited");
  rewrite({ name: "edited", labels: { rack: "2" }, models: [{ ...model, env: { EDITION: "2" } }] });
  expect(await readRest(running)).toMatch(/"finish_reason":"stop".*\[DONE]/s);
  expect((await queued).status).toBe(200);
  await expect.poll(() => standIns.log().filter(({ event }) => event === "stop")).toHaveLength(1);
  expect((await fleet.chat("edited")).status).toBe(200);
  expect(standIns.log().flatMap((entry) => (entry.event === "start" ? [entry.env.EDITION] : []))).toEqual([
    undefined,
    "2",
  ]);
  expect((await fleet.provider("edited"))?.labels).toEqual({ rack: "2" });
});

test("on SIGTERM the running stream ends whole, the queued request goes to another host, and the agent exits", async () => {
  const [leaving, staying] = [standInsOf("leaving"), standInsOf("staying")];
  const models = [{ name: "shared", source: leaving.gguf("m"), parallel: 1 }];
  const agent = await fleet.addHost({ name: "leaving", models }, { env: leaving.env });
  // It is cold, and so is chosen only once the first host is out of the question.
  await fleet.chat("shared");
  await fleet.addHost(
    { name: "staying", models: [{ name: "shared", source: staying.gguf("m") }] },
    { env: staying.env },
  );
  const { running, queued } = await fill("leaving", "shared");
  process.kill(agent.pid, "SIGTERM");
  const moved = await queued;
  expect([moved.status, moved.headers.get("x-laneway-provider")]).toEqual([200, "staying"]);
  expect(await readRest(running)).toMatch(/"finish_reason":"stop".*\[DONE]/s);
  expect(await agent.exited).toBe(0);
  expect(leaving.log().filter(({ event }) => event === "closed_early")).toEqual([]);
  expect(leaving.log().filter(({ pid }) => isAlive(pid))).toEqual([]);
});

test("models that changed while the link was away are reconciled on its return, and the rest stay loaded", async () => {
  const standIns = standInsOf("away");
  const [kept, dropped, added] = ["kept", "dropped", "added"].map((name) => ({ name, source: standIns.gguf(name) }));
  const link = await startLinkProxy(fleet.edge.url);
  onTestFinished(link.close);
  const agent = await fleet.addHost({ name: "away", models: [kept, dropped] }, { env: standIns.env, url: link.url });
  for (const name of ["kept", "dropped"]) await fleet.chat(name);
  link.stall();
  rewrite({ name: "away", models: [kept, added] });
  await agent.waitFor(/dropped is no longer served/);
  link.cut();
  link.restore();
  await expect.poll(async () => (await deploymentsOf("away")).map(({ model }) => model)).toEqual(["kept", "added"]);
  for (const name of ["kept", "added"]) expect((await fleet.chat(name)).status).toBe(200);
  const starts = standIns.log().filter(({ event }) => event === "start");
  expect(starts.map(({ model, pid }) => `${model} ${isAlive(pid)}`)).toEqual([
    "kept true",
    "dropped false",
    "added true",
  ]);
});
