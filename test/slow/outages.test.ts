import { setTimeout as delay } from "node:timers/promises";
import { afterAll, beforeAll, describe, expect, test, vi } from "vitest";
import { eventsOf, Fleet, readRest, readUntil } from "../harness/fleet.ts";
import { FollowedStream, recorded } from "../harness/followed-stream.ts";
import { type LinkProxy, startLinkProxy } from "../harness/link-proxy.ts";
import { type ExternalEngine, startExternalEngine } from "../stand-ins/external-engine.ts";

const OUTAGE_MS = 20_000;

const fleet = new Fleet();
const links: LinkProxy[] = [];
let external: ExternalEngine;

const seen = async (id: string) => (await external.requests()).filter(({ headers }) => headers["x-request-id"] === id);

/** A host behind a proxy of its own. */
async function addHost(name: string, model = name) {
  const link = await startLinkProxy(fleet.edge.url);
  links.push(link);
  const models = [{ name: model, url: external.url, continues_messages: true }];
  const agent = await fleet.addHost({ name, models }, { url: link.url });
  // This brings the host into the edge's view.
  await fleet.chat(`${name}:${model}`);
  return { link, agent };
}

beforeAll(async () => {
  [external] = await Promise.all([startExternalEngine(), fleet.start()]);
});
afterAll(async () => {
  await Promise.all([fleet.stop(), external.stop()]);
  for (const link of links) link.close();
});

describe.concurrent("an outage", () => {
  test.each(["stall", "refuse", "silence"] as const)("of 20 s by %s is a pause, kept alive", async (fault) => {
    const { link } = await addHost(fault);
    const stream = await FollowedStream.chat(fleet, fault, { tokens: 1200, token_ms: 20 });
    link[fault]();
    await delay(OUTAGE_MS);
    link.restore();
    await stream.expectExact(1200);
    if (fault !== "silence") expect(stream.text).toContain(": keep-alive\n");
    expect(await seen(stream.id)).toMatchObject([{ closedEarly: false }]);
  });

  test("that lasts ends a stream with an error, and what the host made meanwhile is not charged", async () => {
    const { link } = await addHost("lost");
    const stream = await FollowedStream.chat(fleet, "lost", { tokens: 500, token_ms: 20 });
    link.refuse();
    expect((await stream.expectBroken()).code).toBe("host_offline");
    link.restore();
    await vi.waitUntil(async () => (await fleet.chat("lost")).ok, { timeout: 30_000 });
    await recorded(fleet, (await fleet.chat("lost")).headers.get("x-request-id")!, { status: 200 });
    const completion_tokens = eventsOf(stream.text).length - 2;
    await recorded(fleet, stream.id, { status: 503, completion_tokens, estimated: true });
  });

  test("of a host that was killed ends with another host finishing the answer", async () => {
    const [{ agent: a }, { agent: b }] = await Promise.all([addHost("a", "twin"), addHost("b", "twin")]);
    const stream = await FollowedStream.chat(fleet, "twin", { tokens: 200, token_ms: 20 });
    await (stream.provider === "a" ? a : b).stop("SIGKILL");
    await stream.expectExact(200);
    await recorded(fleet, stream.id, { status: 200, completion_tokens: 200 });
  });

  test.each(["sole", "paired"])("of a client that never reads ends its stream from a %s host", async (model) => {
    await addHost(model);
    if (model === "paired") await addHost("pair", model);
    const response = await fleet.chat(model, { stream: true, stand_in: { tokens: 150_000 } });
    const id = response.headers.get("x-request-id")!;
    await readUntil(response, /t0/);
    expect((await fleet.chat(model)).status).toBe(200);
    await delay(55_000);
    await recorded(fleet, id, { status: 499, error: "The client read nothing for a minute." });
    expect(await readRest(response).catch(() => "")).not.toContain("[DONE]");
  });
});
