import { setTimeout as delay } from "node:timers/promises";
import { type TestContext, test } from "vitest";
import { LEASE_MS } from "../../coordinator/ledger/meter.ts";
import { readUntil } from "../harness/fleet.ts";
import { openD1 } from "../harness/open-d1.ts";
import { MODELS, PricedFleet } from "../harness/priced-fleet.ts";
import { streamThen } from "../stand-ins/cloud.ts";

/** An idle Durable Object loses its memory after 10 s. */
const HIBERNATED_MS = 13_000;

async function ownFleet({ onTestFinished }: TestContext): Promise<PricedFleet> {
  const fleet = new PricedFleet();
  onTestFinished(() => fleet.stop());
  await fleet.setUp();
  return fleet;
}

/** Kills the edge, changes its database, and starts it again. */
async function restartWith(fleet: PricedFleet, sql: string): Promise<void> {
  await fleet.edge.stop("SIGKILL");
  const database = openD1(fleet);
  database.exec(sql);
  database.close();
  await fleet.start();
}

test.concurrent("a long stream keeps its slot, and one that a crash ended gives it up", async (context) => {
  const { expect } = context;
  const fleet = await ownFleet(context);
  fleet.cloud.script(null, streamThen(["a"]));
  const keys = await Promise.all(MODELS.map(() => fleet.addKey({ limits: { concurrent: 1 } })));
  const statuses = () => Promise.all(keys.map(({ key }) => fleet.ask(key, "on-cloud")));
  for (const [index, model] of MODELS.entries()) {
    const endless = { stream: true, stand_in: { tokens: 1000, token_ms: 500 } };
    await readUntil(await fleet.chat(model, endless, { key: keys[index]!.key, signal: context.signal }), /data:/);
  }
  await delay(LEASE_MS + 3000);
  expect(await statuses()).toEqual([429, 429]);
  await fleet.edge.stop("SIGKILL");
  await fleet.start();
  await expect.poll(statuses, { timeout: 2 * LEASE_MS, interval: 1000 }).toEqual([200, 200]);
});

test.concurrent("a minute's count outlasts hibernation and a restart, and ends when it said", async (context) => {
  const { expect } = context;
  const fleet = await ownFleet(context);
  const { key } = await fleet.addKey({ limits: { requests_per_minute: 1 } });
  expect(await fleet.ask(key, "on-cloud")).toBe(200);
  await delay(HIBERNATED_MS);
  expect(await fleet.ask(key, "on-cloud")).toBe(429);
  await fleet.edge.stop("SIGKILL");
  await fleet.start();
  const { status, headers } = await fleet.chat("on-cloud", {}, { key });
  expect(status).toBe(429);
  await delay(1000 * Number(headers.get("retry-after")));
  expect(await fleet.ask(key, "on-cloud")).toBe(200);
});

test.concurrent("records of hosts, clouds and the edge outlast a D1 outage with a crash in it", async (context) => {
  const { expect } = context;
  const fleet = await ownFleet(context);
  const { id, key } = await fleet.addKey({ limits: { tokens_per_day: 1e6 } });
  await restartWith(fleet, "create trigger outage before insert on usage begin select raise(fail, 'D1 is down'); end");
  await expect.poll(async () => (await fleet.provider("host"))?.status).toBe("online");
  const responses = await Promise.all([...MODELS, "unknown"].map((model) => fleet.chat(model, {}, { key })));
  expect(responses.map(({ status }) => status)).toEqual([200, 200, 404]);
  // Each of the three objects has then tried its spool too.
  await expect.poll(() => fleet.edge.output().match(/they wait in the spool/g)?.length).toBeGreaterThanOrEqual(6);
  expect((await fleet.admin("GET", "/requests")).data).toEqual([]);

  await restartWith(fleet, "drop trigger outage");
  // Sooner than the minute for which a coordinator at rest sets its alarm.
  await expect.poll(async () => (await fleet.admin("GET", "/requests")).data, { timeout: 50_000 }).toHaveLength(3);
  const records = await Promise.all(responses.map((response) => fleet.recordOf(response)));
  const tokens = records.reduce((sum, record) => sum + record.prompt_tokens + record.completion_tokens, 0);
  const { total } = await fleet.admin("GET", "/usage");
  expect([total.requests, total.prompt_tokens + total.completion_tokens]).toEqual([3, tokens]);
  expect((await fleet.admin("GET", "/budgets")).data).toMatchObject([{ id, limits: [{ used: tokens }] }]);
});
