import { onTestFinished } from "vitest";
import type { Host } from "../../agent/lanes/host.ts";
import { Receipts } from "../../agent/relay/receipts.ts";
import { Relay } from "../../agent/relay/relay.ts";
import { formTypeOf } from "../../schema/multipart.ts";
import { creditFrame, type Frame, FrameType, jsonFrame, readJson } from "../../schema/tunnel/frames.ts";
import type { OpenMessage } from "../../schema/tunnel/messages.ts";
import { type EndMessage, endMessage, type HeadMessage, headMessage } from "../../schema/tunnel/messages.ts";
import { readEvents } from "../../schema/tunnel/progress.ts";

const STREAM = 1;

type Opening = Pick<OpenMessage, "model" | "route" | "cap_max_tokens">;

export interface RelayedReply extends HeadMessage, EndMessage {
  bytes: Buffer;
  text: string;
  /** Undefined unless the reply is JSON. */
  json: any;
}

/** One request through a host's real relay, with the test as its coordinator. */
export class RelayCall {
  readonly reply: Promise<RelayedReply>;
  receivedBytes = 0;
  readonly #relay: Relay;
  readonly #parts: Uint8Array[] = [];
  #head: HeadMessage | undefined;
  #reading = true;

  constructor(host: Host) {
    const { promise, resolve } = Promise.withResolvers<RelayedReply>();
    this.reply = promise;
    const send = (frame: Frame): void => {
      if (frame.type === FrameType.head) this.#head = readJson(frame, headMessage);
      else if (frame.type === FrameType.data) this.#take(frame.payload);
      else if (frame.type === FrameType.events) this.#take(readEvents(frame).events);
      else if (frame.type === FrameType.end) resolve(this.#whole(readJson(frame, endMessage)));
    };
    this.#relay = new Relay({
      mediaOrigins: [],
      receipts: new Receipts(),
      admit: (model, signal) => host.admit(model, signal),
      send,
    });
    onTestFinished(() => this.#relay.close());
  }

  /** Returns the bytes of the body. */
  async open(opening: Opening, fields: object | FormData): Promise<Buffer> {
    const encoded = fields instanceof FormData ? new Response(fields) : Response.json(fields);
    const form_type = formTypeOf(encoded.headers.get("content-type")) ?? undefined;
    const payload = Buffer.from(await encoded.arrayBuffer());
    const open = { ...opening, form_type, body_bytes: payload.length, headers: { "x-request-id": "req-1" } };
    this.#relay.take(jsonFrame(FrameType.open, STREAM, open));
    this.#relay.take({ type: FrameType.body, stream: STREAM, payload });
    return payload;
  }

  /** A client that does not read gives no credit. */
  setReading(reading: boolean): void {
    this.#reading = reading;
    this.#credit();
  }

  cancel(): void {
    this.#relay.take({ type: FrameType.cancel, stream: STREAM, payload: new Uint8Array() });
  }

  #take(payload: Uint8Array): void {
    this.#parts.push(Buffer.from(payload));
    this.receivedBytes += payload.length;
    setImmediate(() => this.#credit());
  }

  #credit(): void {
    if (this.#reading) this.#relay.take(creditFrame(STREAM, this.receivedBytes));
  }

  #whole(end: EndMessage): RelayedReply {
    const head = this.#head!;
    const bytes = Buffer.concat(this.#parts);
    const text = bytes.toString();
    return { ...head, ...end, bytes, text, json: head.content_type.includes("json") ? JSON.parse(text) : undefined };
  }
}

export async function relayed(host: Host, opening: Opening, fields: object | FormData): Promise<RelayedReply> {
  const call = new RelayCall(host);
  await call.open(opening, fields);
  return call.reply;
}
