import { once } from "node:events";
import { type AddressInfo, connect, createServer, type Socket } from "node:net";

export interface LinkProxy {
  url: string;
  /** How many connections it has taken. */
  connections(): number;
  /** Closes the connections that are open now. What was on its way is lost. */
  cut(): void;
  /** The connections that are open now stay open, and carry nothing more, not even a close. New ones work. */
  silence(): void;
  /** Until `restore`, nothing moves on any connection, old or new. Nothing is lost. */
  stall(): void;
  /** Cuts, and until `restore` closes each new connection at once. */
  refuse(): void;
  /** Ends a `stall` or a `refuse`. */
  restore(): void;
  /** From now on, bytes take this long each way. */
  delay(ms: number): void;
  close(): void;
}

interface Conditions {
  stalled: boolean;
  refusing: boolean;
  delayMs: number;
}

const MAX_HELD_BYTES = 1024 * 1024;

/** One direction of one connection. */
class Flow {
  silent = false;
  readonly #from: Socket;
  readonly #to: Socket;
  readonly #conditions: Conditions;
  /** Null bytes stand for the close. */
  readonly #held: { dueMs: number; bytes: Buffer | null }[] = [];
  #heldBytes = 0;
  #timer: NodeJS.Timeout | undefined;

  constructor(from: Socket, to: Socket, conditions: Conditions) {
    this.#from = from;
    this.#to = to;
    this.#conditions = conditions;
    from.on("data", (bytes) => this.#hold(bytes)).on("close", () => this.#hold(null));
    from.on("error", () => {});
    to.on("drain", () => this.move());
  }

  move(): void {
    clearTimeout(this.#timer);
    while (!this.silent && !this.#conditions.stalled && !this.#to.writableNeedDrain) {
      const next = this.#held[0];
      if (!next) break;
      const waitMs = next.dueMs - performance.now();
      if (waitMs > 0) {
        this.#timer = setTimeout(() => this.move(), waitMs);
        break;
      }
      this.#held.shift();
      this.#heldBytes -= next.bytes?.length ?? 0;
      if (next.bytes) this.#to.write(next.bytes);
      else this.#to.end();
    }
    if (this.#heldBytes > MAX_HELD_BYTES) this.#from.pause();
    else this.#from.resume();
  }

  cut(): void {
    this.silent = true;
    this.#from.destroy();
  }

  #hold(bytes: Buffer | null): void {
    this.#held.push({ dueMs: performance.now() + this.#conditions.delayMs, bytes });
    this.#heldBytes += bytes?.length ?? 0;
    this.move();
  }
}

/** A TCP proxy on loopback, between an agent and its edge. */
export async function startLinkProxy(edgeUrl: string): Promise<LinkProxy> {
  const conditions: Conditions = { stalled: false, refusing: false, delayMs: 0 };
  const flows = new Set<Flow>();
  let connections = 0;
  const server = createServer({ noDelay: true }, (near) => {
    connections += 1;
    if (conditions.refusing) return void near.destroy();
    const far = connect({ port: Number(new URL(edgeUrl).port), host: "127.0.0.1", noDelay: true });
    const pair = [new Flow(near, far, conditions), new Flow(far, near, conditions)];
    for (const flow of pair) flows.add(flow);
    const forget = () => {
      if (near.closed && far.closed) for (const flow of pair) flows.delete(flow);
    };
    near.on("close", forget);
    far.on("close", forget);
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  const cut = () => {
    for (const flow of flows) flow.cut();
  };
  return {
    url: `http://127.0.0.1:${(server.address() as AddressInfo).port}`,
    connections: () => connections,
    cut,
    silence() {
      for (const flow of flows) flow.silent = true;
    },
    stall() {
      conditions.stalled = true;
    },
    refuse() {
      conditions.refusing = true;
      cut();
    },
    restore() {
      Object.assign(conditions, { stalled: false, refusing: false });
      for (const flow of flows) flow.move();
    },
    delay(ms) {
      conditions.delayMs = ms;
    },
    close() {
      server.close();
      cut();
    },
  };
}
