import { once } from "node:events";
import type WebSocket from "ws";
import { Channel } from "../../schema/tunnel/channel.ts";
import { decodeMessage, type Frame, jsonFrame } from "../../schema/tunnel/frames.ts";

/** Either end of a tunnel, played by a test, so that it can say what a sound peer would not. */
export class TunnelPeer {
  readonly socket: WebSocket;
  /** The close code. */
  readonly closed: Promise<number>;
  readonly #unread: Frame[] = [];
  #channel: Channel | undefined;

  /** A coordinator names the `session`. An agent learns it from the first message, and can send only after that. */
  constructor(socket: WebSocket, session?: number) {
    this.socket = socket;
    this.closed = new Promise((resolve) => socket.on("close", resolve));
    if (session !== undefined) this.#join(session);
    socket.on("message", (data: Buffer, isBinary) => {
      if (!isBinary) return;
      const message = decodeMessage(data);
      this.#unread.push(...(this.#channel ?? this.#join(message.session)).receive(message));
    });
    socket.on("message", (data: Buffer, isBinary) => !isBinary && String(data) === "ping" && socket.send("pong"));
  }

  send(...frames: Frame[]): void {
    for (const frame of frames) this.#channel!.push(frame);
    this.#channel!.flush();
  }

  sendJson(type: number, stream: number, value: unknown): void {
    this.send(jsonFrame(type, stream, value));
  }

  /** The next frame of this type. Those of other types are passed over. */
  async nextFrame(type: number): Promise<Frame> {
    for (;;) {
      const frame = this.#unread.shift();
      if (!frame) await once(this.socket, "message");
      else if (frame.type === type) return frame;
    }
  }

  /** The same, for a frame whose payload is JSON. */
  async next(type: number): Promise<{ stream: number; value: any }> {
    const { stream, payload } = await this.nextFrame(type);
    return { stream, value: JSON.parse(Buffer.from(payload).toString()) };
  }

  #join(session: number): Channel {
    this.#channel = new Channel(session, queueMicrotask);
    this.#channel.attach((message) => this.socket.send(message));
    return this.#channel;
  }
}
