import { once } from "node:events";
import type WebSocket from "ws";
import { decodeMessage, encodeMessages, type Frame, jsonFrame } from "../../schema/tunnel/frames.ts";

/** Either end of a tunnel, played by a test, so that it can say what a sound peer would not. */
export class TunnelPeer {
  readonly socket: WebSocket;
  /** The close code. */
  readonly closed: Promise<number>;
  readonly #unread: Frame[] = [];

  constructor(socket: WebSocket) {
    this.socket = socket;
    this.closed = new Promise((resolve) => socket.on("close", resolve));
    socket.on("message", (data: Buffer, isBinary) => isBinary && this.#unread.push(...decodeMessage(data)));
  }

  send(...frames: Frame[]): void {
    for (const message of encodeMessages(frames)) this.socket.send(message);
  }

  sendJson(type: number, stream: number, value: unknown): void {
    this.send(jsonFrame(type, stream, value));
  }

  /** The next frame of this type, whose payload is JSON. Those of other types are passed over. */
  async next(type: number): Promise<{ stream: number; value: any }> {
    for (;;) {
      const frame = this.#unread.shift();
      if (!frame) await once(this.socket, "message");
      else if (frame.type === type)
        return { stream: frame.stream, value: JSON.parse(Buffer.from(frame.payload).toString()) };
    }
  }
}
