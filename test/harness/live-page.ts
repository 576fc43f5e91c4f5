import { once } from "node:events";
import WebSocket from "ws";
import type { EventItem, HostItem } from "../../schema/admin.ts";
import {
  LIVE_PATH,
  type LiveMessage,
  type LiveProviders,
  type LiveUpdate,
  type PageMessage,
} from "../../schema/live.ts";
import { apply } from "../../schema/patch.ts";

/** The live socket, read as the dashboard reads it. */
export class LivePage {
  readonly socket: WebSocket;
  /** The close code. */
  readonly closed: Promise<number>;
  readonly messages: LiveMessage[] = [];
  providers: LiveProviders = {};

  private constructor(socket: WebSocket) {
    this.socket = socket;
    this.closed = new Promise((resolve) => socket.on("close", resolve));
    socket.on("message", (data) => {
      const message: LiveMessage = JSON.parse(String(data));
      this.messages.push(message);
      if (message.type === "snapshot") this.providers = message.providers;
      else if (message.providers) this.providers = apply(this.providers, message.providers);
      this.send({ type: "ack", seq: message.seq });
    });
  }

  /** Resolves with the snapshot, and rejects if the edge refuses. */
  static async open(edgeUrl: string, headers: Record<string, string>): Promise<LivePage> {
    const page = new LivePage(new WebSocket(edgeUrl + LIVE_PATH, { headers }));
    await once(page.socket, "message");
    return page;
  }

  get updates(): LiveUpdate[] {
    return this.messages.filter((message) => message.type === "update");
  }

  get events(): EventItem[] {
    return this.updates.flatMap(({ events }) => events ?? []);
  }

  get stale(): string[] {
    return this.updates.flatMap(({ stale }) => stale ?? []);
  }

  host(name: string): HostItem | undefined {
    return Object.values(this.providers).find((each): each is HostItem => each.kind === "host" && each.name === name);
  }

  send(message: PageMessage): void {
    this.socket.send(JSON.stringify(message));
  }

  async close(): Promise<void> {
    this.socket.close();
    await this.closed;
  }
}
