import { setImmediate as turn } from "node:timers/promises";
import * as fc from "fast-check";
import { expect, test, vi } from "vitest";
import { NO_INTENT } from "../schema/host-care.ts";
import type { Outcome, RecordDraft } from "../schema/request-record.ts";
import { Channel } from "../schema/tunnel/channel.ts";
import { creditFrame, decodeMessage, type Frame, FrameType, jsonFrame } from "../schema/tunnel/frames.ts";
import { eventsFrame } from "../schema/tunnel/progress.ts";
import { ProtocolError } from "../schema/tunnel/protocol.ts";
import { Vouchers } from "./relay/vouchers.ts";
import { Session } from "./session.ts";
import { COORDINATOR_URL, inferenceInit, RETRY_HEADER, type Ticket } from "./ticket.ts";

vi.stubGlobal("IdentityTransformStream", TransformStream);

const PROVIDER = { id: "host_1", name: "gpu-1" };
const DEPLOYMENT = {
  ...{ model: "m", type: "chat", engine: "external", status: "available", detail: null, gpus: 1, parallel: 2 },
  ...{ context_length: null, can_sleep: false, pinned: false, sleep_after_ms: null, stop_after_ms: null },
  footprint: { awake_mib: 0, asleep_mib: 0, asleep_ram_mib: 0, source: "configured" },
  costs: { load_ms: null, wake_ms: null, sleep_ms: null, stop_ms: null, service_ms: null },
};
const LANE = {
  ...{ model: "m", state: "ready", devices: [], command_id: 0, state_ms: 0, idle_ms: 0, failures: 0, error: null },
  signals: { running: 0, waiting: null, kv_cache_usage: null, ttft_ms: null, service_ms: null },
};
const CARE = {
  ...{ agent_version: "1", simulated: false, allows: { models: true, engines: true }, revision: 0 },
  ...{ outcomes: [], engines: [], downloads: [], disk: null, config_error: null },
};
const REPORT = {
  memory: { devices: [], ram: null, limit_mib: null },
  ...{ deployments: [DEPLOYMENT], lanes: [LANE], draining: false, care: CARE },
};
const INVENTORY = { type: "inventory", labels: {}, inventory: REPORT };
const END = { error: null, prompt_tokens: 3, completion_tokens: 4 };
const RECEIPT = { id: "r0", voucher: "", status: 200, end: END, first_token_ms: 1, duration_ms: 2 };

function newVouchers(stored = new Map<string, unknown>()): Vouchers {
  return new Vouchers({ get: (key) => stored.get(key) as any, put: (key, value) => void stored.set(key, value) });
}

/** A session with three requests, of which two run, and the test as its agent. */
async function begin(vouchers = newVouchers(), requests = 3) {
  const records: [RecordDraft, Outcome, (() => void)?][] = [];
  const heard: Frame[] = [];
  const session = new Session(PROVIDER, {
    ledger: { add: (...given) => void records.push(given), renew() {} },
    ...{ vouchers, handovers: { put() {} }, pins: () => [], record() {}, stepped() {} },
    directive: () => ({ draining: false, keepWarm: [], barred: [], apart: [], intent: NO_INTENT }),
  });
  const agent = new Channel(session.channel.session, () => {});
  agent.attach((message) => session.receive(message));
  session.channel.attach((message) => heard.push(...agent.receive(decodeMessage(message))));
  const say = (...frames: Frame[]) => {
    for (const frame of frames) agent.push(frame);
    agent.flush();
  };
  say(jsonFrame(FrameType.control, 0, INVENTORY));
  const responses = Array.from({ length: requests }, (_, index) => {
    const id = `r${index}`;
    const ticket: Ticket = {
      provider: PROVIDER,
      plan: { key: "k", priority: "normal", promptTokens: 1, maxTokens: null, maxWaitMs: 60_000 },
      open: {
        model: "m",
        route: "/chat/completions",
        body_bytes: 2,
        hands_over: true,
        headers: { "x-request-id": id },
      },
      draft: { id, key_id: "key_of_alice" } as RecordDraft,
    };
    return session.submit(
      ticket,
      new Request(COORDINATOR_URL, inferenceInit(ticket, Buffer.from("{}"), new AbortController().signal)),
    );
  });
  await turn();
  const voucher = () => Buffer.from(heard.find(({ type }) => type === FrameType.voucher)!.payload);
  const giveBack = (bytes: Buffer) =>
    say(
      jsonFrame(FrameType.control, 0, { type: "receipt", receipt: { ...RECEIPT, voucher: bytes.toString("base64") } }),
    );
  return { session, say, responses, records, voucher, giveBack };
}

/** A sound message, or one with any value put at some place in it. */
function nearly(sound: object): fc.Arbitrary<unknown> {
  const paths = (value: unknown): string[][] =>
    typeof value === "object" && value !== null
      ? Object.entries(value).flatMap(([key, inner]) => [[key], ...paths(inner).map((path) => [key, ...path])])
      : [];
  const odd = fc.oneof(fc.jsonValue({ maxDepth: 1 }), fc.constantFrom(undefined, -1, 0, 1e12, "__proto__", "m", true));
  const damaged = fc.tuple(fc.constantFrom(...paths(sound)), odd).map(([path, value]) => {
    const copy: any = structuredClone(sound);
    path.slice(0, -1).reduce((inner, key) => inner[key], copy)[path.at(-1)!] = value;
    return copy;
  });
  return fc.oneof(fc.constant(sound), damaged);
}

const stream = fc.integer({ min: 0, max: 4 });
const bytes = fc.uint8Array({ maxLength: 30 });
const json = (type: number, sound: object) =>
  fc.tuple(stream, nearly(sound)).map(([id, value]) => jsonFrame(type, id, value));
const head = { status: 200, content_type: "text/event-stream", completion: { id: "c", created: 1 } };
const anyFrame = fc.oneof(
  json(FrameType.control, INVENTORY),
  json(FrameType.control, { type: "report", report: { ...REPORT, removed: ["other"], labels: { a: "b" } } }),
  json(FrameType.control, { type: "answer", id: 1, answer: { type: "error", code: "busy", message: "" } }),
  json(FrameType.control, { type: "receipt", receipt: { ...RECEIPT, voucher: "AAAA" } }),
  json(FrameType.head, head),
  json(FrameType.end, END),
  json(FrameType.end, { ...END, error: "died", error_event: "{}", text: "t", assembled_ms: 1 }),
  fc
    .tuple(stream, bytes, fc.nat(2 ** 32 - 1), bytes)
    .map(([id, events, tokens, text]) => eventsFrame(id, events, { tokens, plain: true, text })),
  fc.tuple(stream, fc.double()).map(([id, passed]) => creditFrame(id, passed)),
  fc.record({ type: fc.nat(12), stream, payload: bytes }),
);

test("whatever an agent sends is taken or is a protocol error, and each request still ends exactly once", async () => {
  await fc.assert(
    fc.asyncProperty(fc.boolean(), fc.array(fc.array(anyFrame, { maxLength: 2 })), async (begun, messages) => {
      const { session, say, responses, records } = await begin();
      const asked = session.questions.ask({ type: "files" });
      const events = eventsFrame(1, Buffer.from("data: {}\n\n"), { tokens: 1, plain: true, text: Buffer.from("a") });
      if (begun) say(jsonFrame(FrameType.head, 1, head), events);
      try {
        for (const frames of messages) say(...frames);
        session.tick();
        session.status();
      } catch (error) {
        expect(error).toBeInstanceOf(ProtocolError);
      }
      session.end(false);
      await asked;
      const answered = await Promise.all(responses);
      const kept = answered.flatMap((response, index) => (response.headers.has(RETRY_HEADER) ? [] : [`r${index}`]));
      expect(records.map(([{ id }]) => id).sort()).toEqual(kept);
      expect(session.busy).toBe(false);
    }),
    { seed: 1, numRuns: 1500 },
  );
});

test("a receipt is recorded by a coordinator that has lost its memory, for whom the edge said", async () => {
  const stored = new Map<string, unknown>();
  const voucher = (await begin(newVouchers(stored))).voucher();
  expect(voucher.includes("alice")).toBe(false);
  const later = await begin(newVouchers(stored), 0);
  later.giveBack(voucher);
  expect(later.records).toMatchObject([
    [{ key_id: "key_of_alice" }, { status: 200, completionTokens: 4 }, expect.any(Function)],
  ]);
});

test("a receipt is ignored if it was altered, is another host's, or is of a session that was seen to end", async () => {
  const stored = new Map<string, unknown>();
  const first = await begin(newVouchers(stored));
  const voucher = first.voucher();
  const [later, elsewhere] = [await begin(newVouchers(stored), 0), await begin(newVouchers(), 0)];
  for (let at = 0; at < voucher.length; at++) {
    later.giveBack(Buffer.from(voucher.with(at, voucher[at]! ^ 1)));
    later.giveBack(voucher.subarray(0, at));
  }
  elsewhere.giveBack(voucher);
  first.giveBack(voucher);
  first.session.end(false);
  later.giveBack(voucher);
  expect([first.records, later.records, elsewhere.records]).toEqual([[], [], []]);
});

test("a session's receipts are refused once it has ended, but by a later memory only once its records are safe", async () => {
  const stored = new Map<string, unknown>();
  const vouchers = newVouchers(stored);
  const first = await begin(vouchers);
  first.say(
    jsonFrame(FrameType.head, 1, { status: 200, content_type: "application/json" }),
    jsonFrame(FrameType.end, 1, END),
  );
  first.session.end(false);
  const recordsFromReceipt = async (memory: Vouchers) => {
    const later = await begin(memory, 0);
    later.giveBack(first.voucher());
    return later.records.length;
  };
  expect([await recordsFromReceipt(vouchers), await recordsFromReceipt(newVouchers(stored))]).toEqual([0, 1]);
  for (const [, , onSafe] of first.records) onSafe?.();
  expect(await recordsFromReceipt(newVouchers(stored))).toBe(0);
});
