import { once } from "node:events";
import { mkdirSync, writeFileSync } from "node:fs";
import type { AddressInfo } from "node:net";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import WebSocket, { WebSocketServer } from "ws";
import { FrameType, jsonFrame } from "../../schema/tunnel/frames.ts";
import { CloseCode, MAX_CHUNK_BYTES } from "../../schema/tunnel/protocol.ts";
import { Fleet } from "../harness/fleet.ts";
import { TunnelPeer } from "../harness/tunnel-peer.ts";
import { type ExternalEngine, startExternalEngine } from "../stand-ins/external-engine.ts";
import { installStandIns, type StandIns } from "../stand-ins/install-stand-ins.ts";

const fleet = new Fleet();
const falseEdge = new WebSocketServer({ host: "127.0.0.1", port: 0 });
const dialled: TunnelPeer[] = [];
falseEdge.on("connection", (socket) => dialled.push(new TunnelPeer(socket, 1)));
let external: ExternalEngine;
let standIns: StandIns;
/** What a real agent said of itself, for the false one to repeat. */
let inventory: any;

/** The real agent's next connection to the false edge, once it is in step. */
async function realAgent(): Promise<TunnelPeer> {
  await expect.poll(() => dialled.length).toBe(1);
  const peer = dialled.pop()!;
  peer.sendJson(FrameType.control, 0, { type: "sync" });
  inventory = (await peer.next(FrameType.control)).value;
  return peer;
}

beforeAll(async () => {
  standIns = installStandIns(`${fleet.folder}/stand-ins`, { gpusMib: [8000] });
  [external] = await Promise.all([startExternalEngine(), fleet.start()]);
  mkdirSync(fleet.hostFolder("real"), { recursive: true });
  writeFileSync(`${fleet.hostFolder("real")}/credential.json`, '{"version":1,"provider_id":"p","credential":"c"}');
  const models = [
    { name: "external", url: external.url },
    { name: "managed", source: standIns.gguf("managed") },
  ];
  const url = `http://127.0.0.1:${(falseEdge.address() as AddressInfo).port}`;
  fleet.runAgent({ name: "real", models }, null, { url, env: standIns.env });
});
afterAll(async () => {
  await Promise.all([fleet.stop(), external.stop()]);
  falseEdge.close();
});

describe("a host does not trust the edge", () => {
  const body = { type: FrameType.body, stream: 1, payload: Buffer.from('{"model":"other","prompt":"Hi"}') };
  const open = (fields: object) =>
    jsonFrame(FrameType.open, 1, {
      ...{ model: "external", route: "/completions", body_bytes: body.payload.length },
      ...{ headers: { "x-request-id": "r" }, ...fields },
    });

  test.each([
    ["a route off the list", [open({ route: "/../sleep" }), body]],
    ["a header that breaks its line", [open({ headers: { "x-request-id": "r\r\nx: y" } }), body]],
    ["more body than it announced", [open({ body_bytes: 2 }), body]],
  ])("%s ends the connection, and reaches no engine", async (_, frames) => {
    const agent = await realAgent();
    agent.send(...frames);
    expect(await agent.closed).toBe(CloseCode.violation);
    expect(await external.requests()).toEqual([]);
  });

  test("other headers, models, flags and devices are not taken", async () => {
    const agent = await realAgent();
    const load = (id: number, fields: object) =>
      agent.sendJson(FrameType.control, 0, {
        type: "command",
        command: { id, action: "load", devices: ["GPU-0"], ...fields },
      });
    load(1, { model: "/bin/sh" });
    load(2, { model: "managed", devices: ["0 --evil"] });
    agent.send(open({ headers: { "x-request-id": "r", "x-conversation-id": "c" } }), body);
    expect((await agent.next(FrameType.head)).value.status).toBe(200);
    const [seen] = await external.requests();
    expect([seen!.headers["x-conversation-id"], JSON.parse(seen!.body).model]).toEqual([undefined, "external"]);

    load(3, { model: "managed", args: ["--evil"] });
    await expect.poll(() => standIns.log().map(({ event }) => event)).toEqual(["start", "ready"]);
    expect(JSON.stringify(standIns.log())).not.toContain("--evil");
  });
});

describe("the edge does not trust a host", () => {
  let credential: string;
  const dial = (protocol = "2") =>
    new WebSocket(`${fleet.edge.url}/agent/v1/tunnel?name=false`, {
      headers: { authorization: `Bearer ${credential}`, "x-laneway-protocol": protocol },
    });
  async function falseAgent(): Promise<TunnelPeer> {
    const peer = new TunnelPeer(dial());
    await peer.next(FrameType.control);
    peer.sendJson(FrameType.control, 0, inventory);
    await expect.poll(async () => (await fleet.provider("false"))?.status).toBe("online");
    return peer;
  }
  const head = (stream: number, fields = {}) =>
    jsonFrame(FrameType.head, stream, { status: 200, content_type: "text/event-stream", ...fields });
  const data = (stream: number) => ({ type: FrameType.data, stream, payload: new Uint8Array(MAX_CHUNK_BYTES) });
  const report = (fields: object) =>
    jsonFrame(FrameType.control, 0, { type: "report", report: { deployments: [], lanes: [], ...fields } });

  beforeAll(async () => {
    if (!inventory) await realAgent();
    const { token } = await fleet.admin("POST", "/join-tokens");
    ({ credential } = await (await fleet.call("POST", "/agent/v1/join", { name: "false" }, { key: token })).json());
  });

  test.each([
    ["a web page", (stream: number) => [head(stream, { content_type: "text/html" })]],
    ["a redirect", (stream: number) => [head(stream, { status: 302 })]],
    ["data without credit", (stream: number) => [head(stream), data(stream), data(stream)]],
    ["a frame of no known type", (stream: number) => [{ ...data(stream), type: 99 }]],
    ["a lane of no model", () => [report({ lanes: [{ ...inventory.inventory.lanes[0], model: "other" }] })]],
    ["too many models", () => [report({ deployments: Array(257).fill(inventory.inventory.deployments[0]) })]],
  ])("%s ends the connection, and the client gets a plain error", async (_, frames) => {
    const agent = await falseAgent();
    const pending = fleet.chat("external");
    agent.send(...frames((await agent.next(FrameType.open)).stream));
    expect(await agent.closed).toBe(CloseCode.violation);
    const response = await pending;
    expect([response.status, (await response.json()).error.code]).toEqual([503, "host_offline"]);
  });

  test("an agent of another protocol version is told which side to upgrade", async () => {
    const [, response] = await once(dial("3"), "unexpected-response");
    expect([response.statusCode, String((await once(response, "data"))[0])]).toEqual([
      426,
      expect.stringMatching(/Upgrade the edge/),
    ]);
  });
});
