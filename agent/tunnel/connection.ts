import type { Socket } from "node:net";
import WebSocket from "ws";
import { decodeMessage, type Message } from "../../schema/tunnel/frames.ts";
import { HELLO_HEADER, type Hello, helloText } from "../../schema/tunnel/hello.ts";
import {
  CloseCode,
  MAX_MESSAGE_BYTES,
  PING,
  PING_INTERVAL_MS,
  PROTOCOL_HEADER,
  PROTOCOL_VERSION,
  ProtocolError,
  SILENCE_LIMIT_MS,
  TUNNEL_PATH,
} from "../../schema/tunnel/protocol.ts";
import { socketAgentFor } from "../network/socket-agent.ts";
import { type Refusal, readStart, refusalOf } from "./refusal.ts";

const CLOSE_WAIT_MS = 1000;

export interface Dial {
  url: string;
  name: string;
  credential: string;
  hello: Hello;
  /** May throw a ProtocolError. */
  receive(message: Message): void;
}

/** `closeCode` is set if the connection had opened, and `code` if the edge refused it. */
export interface Ending extends Refusal {
  closeCode?: number;
}

/** One WebSocket to the coordinator, which ends when it falls silent. */
export class Connection {
  readonly ended: Promise<Ending>;
  readonly #dial: Dial;
  readonly #socket: WebSocket;
  #wire: Socket | null = null;
  #ending: Ending | null = null;
  #heardBytes = 0;
  #silentMs = 0;

  constructor(dial: Dial) {
    const { url, name, credential, hello } = dial;
    this.#dial = dial;
    const socket = new WebSocket(`${url}${TUNNEL_PATH}?${new URLSearchParams({ name })}`, {
      headers: {
        authorization: `Bearer ${credential}`,
        [PROTOCOL_HEADER]: String(PROTOCOL_VERSION),
        [HELLO_HEADER]: helloText(hello),
      },
      agent: socketAgentFor(url, process.env),
      maxPayload: MAX_MESSAGE_BYTES,
      perMessageDeflate: false,
    });
    this.#socket = socket;
    const heartbeat = setInterval(() => this.#beat(), PING_INTERVAL_MS);
    socket.on("upgrade", (response) => {
      this.#wire = response.socket;
    });
    socket.on("message", (data: Buffer, isBinary) => this.#receive(data, isBinary));
    socket.on("unexpected-response", async (_, response) => {
      this.#abandon(refusalOf(response.statusCode ?? 0, await readStart(response).catch(() => "")));
    });
    socket.on("error", (error: NodeJS.ErrnoException) => {
      this.#ending ??= { code: null, message: error.message || String(error.code) };
    });
    this.ended = new Promise((resolve) => {
      socket.on("close", (closeCode, reason) => {
        clearInterval(heartbeat);
        const message = String(reason).replace(/\p{Cc}/gu, " ") || "the connection closed";
        resolve({ code: null, message, ...(this.#wire && { closeCode }), ...this.#ending });
      });
    });
  }

  readonly send = (message: Uint8Array): void => {
    this.#socket.send(message);
  };

  close(closeCode: number, reason: string): void {
    this.#ending ??= { code: null, message: reason, closeCode };
    this.#socket.close(closeCode);
    setTimeout(() => this.#socket.terminate(), CLOSE_WAIT_MS).unref();
  }

  // Silence is counted in beats, so that a stall of this process is not taken for one of the link; and by bytes, so
  // that a large message on a slow link is not.
  #beat(): void {
    const heardBytes = this.#wire?.bytesRead ?? 0;
    this.#silentMs = heardBytes > this.#heardBytes ? 0 : this.#silentMs + PING_INTERVAL_MS;
    this.#heardBytes = heardBytes;
    if (this.#silentMs >= SILENCE_LIMIT_MS) {
      this.#abandon({ code: null, message: this.#wire ? "the link went silent" : "it does not answer" });
    } else if (this.#socket.readyState === WebSocket.OPEN) {
      this.#socket.send(PING);
    }
  }

  #abandon(ending: Ending): void {
    this.#ending ??= ending;
    this.#socket.terminate();
  }

  #receive(data: Buffer, isBinary: boolean): void {
    if (!isBinary || this.#ending) return;
    try {
      this.#dial.receive(decodeMessage(data));
    } catch (error) {
      if (!(error instanceof ProtocolError)) throw error;
      this.close(CloseCode.violation, `the edge broke the protocol: ${error.message}`);
    }
  }
}
