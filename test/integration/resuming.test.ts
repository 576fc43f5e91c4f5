import { setTimeout as delay } from "node:timers/promises";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { type EdgeFaults, startFaultyEdge } from "../harness/faulty-edge.ts";
import { Fleet } from "../harness/fleet.ts";
import { FollowedStream, recorded } from "../harness/followed-stream.ts";
import { type LinkProxy, startLinkProxy } from "../harness/link-proxy.ts";
import { type ExternalEngine, startExternalEngine } from "../stand-ins/external-engine.ts";

const ENDLESS = { token_ms: 10, tokens: 100_000 };
const PAUSE_MS = 2500;
const chunk = (content: string, finish_reason: string | null) =>
  `data: ${JSON.stringify({ choices: [{ index: 0, delta: { content }, finish_reason }] })}\n\n`;
const PAUSED_REPLY = [
  { text: chunk("a", null) },
  { text: `${chunk("b", "stop")}data: [DONE]\n\n`, delay_ms: PAUSE_MS },
];

const fleet = new Fleet();
let faults: EdgeFaults;
let external: ExternalEngine;
let link: LinkProxy;

const seen = async (marker: string) => (await external.requests()).filter(({ body }) => body.includes(marker));
const served = () => expect.poll(async () => (await fleet.chat("far:shared")).status).toBe(200);
const lane = async (model: string) => (await fleet.provider("far"))!.deployments.find((each) => each.model === model);

beforeAll(async () => {
  [external, faults] = await Promise.all([startExternalEngine(), startFaultyEdge(fleet)]);
  link = await startLinkProxy(fleet.edge.url);
  const model = (name: string, parallel = 64) => ({ name, url: external.url, parallel });
  await Promise.all([
    fleet.addHost({ name: "far", models: [model("only"), model("narrow", 1), model("shared")] }, { url: link.url }),
    fleet.addHost({ name: "near", models: [model("shared")] }),
  ]);
});
afterAll(() => Promise.all([fleet.stop().then(link.close), external.stop()]));

describe("a link that is cut", () => {
  test("is made again while the database is down", async () => {
    const stream = await FollowedStream.chat(fleet, "only", { tokens: 100, token_ms: 10 });
    await faults.setDatabase("down");
    link.cut();
    await stream.expectExact(100).finally(() => faults.setDatabase("up"));
    await recorded(fleet, stream.id, { status: 200 });
  });

  test("only pauses streams, which lose and repeat nothing", async () => {
    link.delay(15);
    const streams = await Promise.all(
      Array.from({ length: 8 }, () =>
        FollowedStream.chat(fleet, "only", { tokens: 1500, token_ms: 2 }, { user: "cut" }),
      ),
    );
    for (let round = 0; round < 2; round++) {
      link.cut();
      await delay(50);
      await streams[0]!.advances();
    }
    link.delay(0);
    for (const stream of streams) await stream.expectExact(1500);
    expect((await seen('"cut"')).map(({ closedEarly }) => closedEarly)).toEqual(Array(8).fill(false));
    await recorded(fleet, streams[0]!.id, { status: 200, completion_tokens: 1500, estimated: false, lane: "external" });
  });

  test("carries an upload on from where it was", async () => {
    const content = Array.from({ length: 400_000 }, (_, index) => `w${index}`).join(" ");
    link.delay(40);
    const pending = fleet.chat("only", { messages: [{ role: "user", content }] });
    await expect.poll(async () => (await lane("only"))!.running, { interval: 10 }).toBe(1);
    link.cut();
    link.delay(0);
    expect((await pending).status).toBe(200);
    expect((await seen("w399999")).map(({ body }) => JSON.parse(body).messages[0].content === content)).toEqual([true]);
  });

  test("delivers a hang-up once it is back, and holds a new request until then", async () => {
    const leaving = new AbortController();
    const fields = { stream: true, stand_in: ENDLESS, user: "leaves" };
    const stream = new FollowedStream(await fleet.chat("only", fields, { signal: leaving.signal }));
    await stream.advances();
    link.refuse();
    leaving.abort();
    const waiting = fleet.chat("only");
    await expect.poll(async () => (await fleet.provider("far"))!.status).toBe("offline");
    link.restore();
    expect((await waiting).status).toBe(200);
    await expect.poll(() => seen('"leaves"')).toMatchObject([{ closedEarly: true }]);
    const record = await recorded(fleet, stream.id, { status: 499, estimated: true });
    expect(record.completion_tokens).toBeGreaterThan(0);
  });

  test("sends requests that have no answer yet to another host", async () => {
    await fleet.admin("PUT", "/models/only", { fallbacks: ["shared"] });
    const pending = fleet.chat("only", { stand_in: { prefill_ms: 1000 }, user: "unanswered" });
    await expect.poll(() => seen('"unanswered"')).toHaveLength(1);
    link.refuse();
    const responses = [await fleet.chat("only"), await pending];
    link.restore();
    await fleet.admin("PUT", "/models/only", {});
    expect(responses.map((each) => [each.status, each.headers.get("x-laneway-provider")])).toEqual([
      [200, "near"],
      [200, "near"],
    ]);
    await served();
    await recorded(fleet, responses[1]!.headers.get("x-request-id")!, { status: 200, provider: "near" });
  });
});

describe("a coordinator that is reset", () => {
  test("has its waiting requests tried again on the same host, and its cut stream recorded from the agent", async () => {
    const stream = await FollowedStream.chat(fleet, "narrow", ENDLESS);
    const queued = fleet.chat("narrow");
    await expect.poll(async () => (await lane("narrow"))!.queued).toBe(1);
    await faults.resetCoordinator("far");
    await expect(stream.done).rejects.toThrow();
    const response = await queued;
    expect(response.status).toBe(200);
    const record = await recorded(fleet, stream.id, { status: 503, provider: "far", estimated: true });
    expect(record.completion_tokens).toBeGreaterThan(0);
    const attempts = [{ provider: "far", cause: "coordinator_failed" }];
    await recorded(fleet, response.headers.get("x-request-id")!, { status: 200, attempts });
  });

  test("has a running request that nobody has seen tried again, and charged once", async () => {
    const pending = fleet.chat("only", { stand_in: { tokens: 5, prefill_ms: 2000 }, user: "unseen" });
    await expect.poll(() => seen('"unseen"'), { interval: 10 }).toHaveLength(1);
    await faults.resetCoordinator("far");
    const response = await pending;
    expect(response.status).toBe(200);
    await recorded(fleet, response.headers.get("x-request-id")!, { status: 200, completion_tokens: 5 });
  });

  test("ends a stream that the edge was piping with an error event", async () => {
    const stream = await FollowedStream.chat(fleet, "far:shared", ENDLESS);
    await faults.resetCoordinator("far");
    expect((await stream.expectBroken()).code).toBe("coordinator_failed");
    await served();
  });

  test("is not charged what the host made after it had lost its link", async () => {
    const stream = await FollowedStream.chat(fleet, "only", { raw: PAUSED_REPLY });
    link.refuse();
    await delay(PAUSE_MS + 500);
    await faults.resetCoordinator("far");
    link.restore();
    await recorded(fleet, stream.id, { status: 503, completion_tokens: 1 });
  });

  test("is given back the record of a request that finished meanwhile", async () => {
    const stream = await FollowedStream.chat(fleet, "only", { tokens: 30, token_ms: 20 });
    link.stall();
    await delay(1500);
    await faults.resetCoordinator("far");
    link.restore();
    await recorded(fleet, stream.id, { status: 200, completion_tokens: 30, estimated: false });
  });
});

test.each(["down", "hung"] as const)("with the fleet view %s, the edge goes by the view that it has", async (state) => {
  await faults.setFleetView(state);
  // A model that the view lacks makes the edge ask for a fresh one.
  expect((await fleet.chat(`new-${state}`)).status).toBe(404);
  expect((await fleet.chat("shared")).status).toBe(200);
  await faults.setFleetView("up");
  await fleet.admin("PUT", "/models/shared", { aliases: [`new-${state}`] });
  expect((await fleet.chat(`new-${state}`)).status).toBe(200);
});
