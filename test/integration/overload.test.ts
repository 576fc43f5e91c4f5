import { once } from "node:events";
import { createServer, request } from "node:http";
import type { AddressInfo } from "node:net";
import { afterAll, beforeAll, expect, onTestFinished, test } from "vitest";
import { MIB } from "../../schema/units.ts";
import { Fleet } from "../harness/fleet.ts";
import { type ExternalEngine, startExternalEngine } from "../stand-ins/external-engine.ts";

const fleet = new Fleet();
let external: ExternalEngine;

const large = (mib: number, fields: object = {}) => ({
  messages: [{ role: "user", content: "x".repeat(mib * MIB) }],
  ...fields,
});
const running = async () => (await fleet.provider("sound"))!.deployments.find(({ model }) => model === "wide")!.running;

beforeAll(async () => {
  [external] = await Promise.all([startExternalEngine({ logging: false }), fleet.start()]);
  const models = [
    { name: "narrow", url: external.url, parallel: 4 },
    ...["wide", "second"].map((name) => ({ name, url: external.url, parallel: 64 })),
  ];
  await fleet.addHost({ name: "sound", models });
});
afterAll(() => Promise.all([fleet.stop(), external.stop()]));

test("a flood gets 429s with Retry-After once the queue would outlast its clients", async () => {
  const chat = () =>
    fleet.chat("narrow", { stand_in: { prefill_ms: 150 } }, { headers: { "x-laneway-max-wait": "4" } });
  expect((await chat()).status).toBe(200);
  const responses = await Promise.all(Array.from({ length: 400 }, chat));
  const refused = responses.filter(({ status }) => status === 429);
  expect(refused.length).toBeGreaterThan(100);
  expect(refused.every(({ headers }) => Number(headers.get("retry-after")) >= 1)).toBe(true);
  expect(responses.filter(({ status }) => status === 200).length).toBeGreaterThanOrEqual(64);
});

test("a large body waits unread for room, small ones pass it, and a client that leaves gives its room back", async () => {
  const leaving = new AbortController();
  fleet.chat("wide", large(20, { stand_in: { then: "hang" } }), { signal: leaving.signal }).catch(() => {});
  await expect.poll(running).toBe(1);
  let answered = false;
  const second = fleet.chat("wide", large(13)).finally(() => {
    answered = true;
  });
  for (let round = 0; round < 10; round++)
    expect((await fleet.chat("wide", { stand_in: { prefill_ms: 100 } })).status).toBe(200);
  expect(answered).toBe(false);
  leaving.abort();
  expect((await second).status).toBe(200);
});

test("room is given back after a refusal, an upload that is abandoned and a body of no stated length", async () => {
  expect((await fleet.chat("no-such-model", large(17))).status).toBe(404);
  const headers = { authorization: `Bearer ${fleet.edge.adminKey}` };
  const url = `${fleet.edge.url}/v1/chat/completions`;
  const abandoned = request(url, { method: "POST", headers: { ...headers, "content-length": 30 * MIB } });
  await new Promise((resolve) => abandoned.on("error", () => {}).write(Buffer.alloc(8 * MIB), resolve));
  abandoned.destroy();
  for (const mib of [0, 2, 2]) {
    const body = new Response(JSON.stringify({ model: "wide", ...large(mib) })).body;
    const signal = AbortSignal.timeout(20_000);
    expect((await fetch(url, { method: "POST", headers, body, signal, duplex: "half" } as RequestInit)).status).toBe(
      200,
    );
  }
});

test("a host that keeps failing is tried last", async () => {
  const server = createServer(({ method }, response) => response.writeHead(method === "GET" ? 200 : 500).end("{}"));
  await once(server.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => void server.close());
  let tries = 0;
  server.on("request", ({ method }) => method === "POST" && tries++);
  const url = `http://127.0.0.1:${(server.address() as AddressInfo).port}/v1`;
  await fleet.addHost({ name: "failing", models: [{ name: "first", url }] });
  await fleet.admin("PUT", "/models/first", { fallbacks: ["second"] });
  for (let round = 0; round < 12; round++) expect((await fleet.chat("first")).status).toBe(200);
  expect(tries).toBeGreaterThanOrEqual(3);
  expect(tries).toBeLessThan(6);
});
