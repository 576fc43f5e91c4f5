import WebSocket from "ws";
import type { HostReport, Inventory, LaneCommand } from "../../schema/host-report.ts";
import { decodeMessage, type Frame, FrameType, jsonFrame, readJson } from "../../schema/tunnel/frames.ts";
import { type AgentMessage, coordinatorMessage } from "../../schema/tunnel/messages.ts";
import { Outbox } from "../../schema/tunnel/outbox.ts";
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
import { Relay } from "../relay/relay.ts";
import type { RelayContext } from "../relay/relayed-request.ts";
import { type Refusal, readStart, refusalOf } from "./refusal.ts";

const HANDSHAKE_TIMEOUT_MS = 10_000;
const CLOSE_WAIT_MS = 1000;
const GOING_AWAY = 1001;

/** All that an edge can reach of a host. */
export interface Served extends Omit<RelayContext, "send"> {
  name: string;
  labels: Record<string, string>;
  inventory(): Inventory;
  command(command: LaneCommand): void;
}

/** `closeCode` is set if the connection had opened, and `code` if the edge refused it. */
export interface Ending extends Refusal {
  closeCode?: number;
}

/** One WebSocket to the coordinator. Its requests end with it; lanes do not. */
export class Connection {
  readonly ended: Promise<Ending>;
  readonly #served: Served;
  readonly #socket: WebSocket;
  readonly #onSynced: () => void;
  #outbox: Outbox | null = null;
  #relay: Relay | null = null;
  #ending: Ending | null = null;
  #silentMs = 0;

  constructor(url: string, credential: string, served: Served, onSynced: () => void) {
    this.#served = served;
    this.#onSynced = onSynced;
    const socket = new WebSocket(`${url}${TUNNEL_PATH}?${new URLSearchParams({ name: served.name })}`, {
      headers: { authorization: `Bearer ${credential}`, [PROTOCOL_HEADER]: String(PROTOCOL_VERSION) },
      handshakeTimeout: HANDSHAKE_TIMEOUT_MS,
      maxPayload: MAX_MESSAGE_BYTES,
      perMessageDeflate: false,
    });
    this.#socket = socket;
    const heartbeat = setInterval(() => this.#beat(), PING_INTERVAL_MS);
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
        this.#relay?.close();
        const message = String(reason).replace(/\p{Cc}/gu, " ") || "the connection closed";
        resolve(this.#ending ?? { code: null, message, closeCode });
      });
    });
  }

  /** Before the first `sync` there is no need: the inventory will say it all. */
  report(report: HostReport): void {
    this.#tell({ type: "report", report });
  }

  close(code: number = GOING_AWAY, reason = "the agent is stopping"): void {
    this.#ending ??= { code: null, message: reason };
    this.#relay?.close();
    this.#socket.close(code);
    setTimeout(() => this.#socket.terminate(), CLOSE_WAIT_MS).unref();
  }

  // Silence is counted in beats, so that a stall of this process is not taken for one of the link.
  #beat(): void {
    this.#silentMs += PING_INTERVAL_MS;
    if (this.#silentMs > SILENCE_LIMIT_MS) this.#abandon({ code: null, message: "the link went silent" });
    else if (this.#socket.readyState === WebSocket.OPEN) this.#socket.send(PING);
  }

  #abandon(ending: Ending): void {
    this.#ending ??= ending;
    this.#socket.terminate();
  }

  #receive(data: Buffer, isBinary: boolean): void {
    this.#silentMs = 0;
    if (!isBinary || this.#ending) return;
    try {
      for (const frame of decodeMessage(data)) this.#take(frame);
    } catch (error) {
      if (!(error instanceof ProtocolError)) throw error;
      this.close(CloseCode.violation, `the edge broke the protocol: ${error.message}`);
    }
  }

  #take(frame: Frame): void {
    const message = frame.type === FrameType.control ? readJson(frame, coordinatorMessage) : null;
    if (message?.type === "sync") this.#sync();
    else if (!this.#relay) throw new ProtocolError("a frame before the first sync");
    else if (message) this.#served.command(message.command);
    else this.#relay.take(frame);
  }

  #sync(): void {
    const { labels, mediaOrigins, admit } = this.#served;
    const outbox = this.#outbox ?? new Outbox((message) => this.#socket.send(message), setImmediate);
    this.#outbox = outbox;
    this.#relay?.close();
    this.#relay = new Relay({ mediaOrigins, admit, send: (frame) => outbox.push(frame) });
    this.#tell({ type: "inventory", labels, inventory: this.#served.inventory() });
    this.#onSynced();
  }

  #tell(message: AgentMessage): void {
    this.#outbox?.push(jsonFrame(FrameType.control, 0, message));
  }
}
