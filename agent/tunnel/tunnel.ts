import { setTimeout as delay } from "node:timers/promises";
import { Failure, messageOf } from "../../schema/failure.ts";
import type { HostReport } from "../../schema/host-report.ts";
import type { Message } from "../../schema/tunnel/frames.ts";
import { randomId } from "../../schema/tunnel/hello.ts";
import { CloseCode, GRACE_MS } from "../../schema/tunnel/protocol.ts";
import { checkProxies } from "../network/proxy.ts";
import { Receipts } from "../relay/receipts.ts";
import type { Reporter } from "../setup-context.ts";
import { Connection, type Ending } from "./connection.ts";
import { joinEdge, readCredential } from "./credential.ts";
import { Dismissed } from "./dismissed.ts";
import { type Served, Session } from "./session.ts";

const FIRST_RETRY_MS = 100;
/** The longest wait between tries: while clients may be waiting, after that, and while the edge itself says no. */
const MAX_RETRY_MS = { resuming: 1000, unreachable: 3000, refused: 10_000 };
/** A connection that ends sooner counts as a failed try, so that a fault in it cannot spin. */
const STEADY_MS = 10_000;

export interface TunnelOptions {
  /** The edge's HTTP address, with no trailing slash. */
  url: string;
  /** Called only when there is no credential, or the edge refuses it. */
  joinToken: (() => Promise<string>) | undefined;
  dataDir: string;
  reporter: Reporter;
  signal: AbortSignal;
  served: Served;
  onOnline(): void;
}

/** Keeps a host connected to its edge: it joins, dials out, and dials again to resume its session. */
export class Tunnel {
  readonly #options: TunnelOptions;
  readonly #receipts = new Receipts();
  readonly #process = randomId();
  #dials = 0;
  #connection: Connection | null = null;
  #session: Session | null = null;
  /** Set while the session has no connection. */
  #loss: NodeJS.Timeout | null = null;
  #online = false;
  #credential: string | null = null;
  #mayJoin = true;
  #token: string | null = null;
  #tries = 0;
  #lastComplaint: string | null = null;

  constructor(options: TunnelOptions) {
    this.#options = options;
    options.signal.addEventListener("abort", () => {
      this.#session?.channel.flush();
      this.#endSession();
      this.#connection?.close(CloseCode.leaving, "the agent is stopping");
    });
  }

  /** Fails now if this host has no way in. */
  async prepare(): Promise<void> {
    const { dataDir, joinToken } = this.#options;
    checkProxies(process.env);
    this.#credential = await readCredential(dataDir);
    if (this.#credential !== null || joinToken) return;
    throw new Dismissed(
      'This host has not joined yet. Give it a --token; an admin makes one with "laneway join-token".',
    );
  }

  report(report: HostReport): void {
    this.#session?.report(report);
  }

  /** Whether no request is open, and no byte of a reply is unsent. */
  idle(): boolean {
    return this.#session?.idle ?? true;
  }

  /** Returns when the signal aborts. Throws a Failure when trying again cannot help. */
  async run(): Promise<void> {
    const { signal } = this.#options;
    try {
      while (!signal.aborted) {
        const startedAt = performance.now();
        const ending = await this.#attempt();
        if (signal.aborted) return;
        this.#judge(ending);
        this.#tries = ending.closeCode && performance.now() - startedAt > STEADY_MS ? 0 : this.#tries + 1;
        await delay(this.#retryDelayMs(ending), null, { signal }).catch(() => {});
      }
    } finally {
      this.#endSession();
    }
  }

  async #attempt(): Promise<Ending> {
    const { url, served, dataDir, signal, joinToken } = this.#options;
    try {
      if (this.#credential === null) {
        this.#token ??= (await joinToken?.()) ?? "";
        this.#credential = await joinEdge({ url, name: served.name, token: this.#token, dataDir, signal });
        this.#mayJoin = false;
      }
      signal.throwIfAborted();
    } catch (error) {
      if (error instanceof Failure) throw error;
      return { code: null, message: messageOf(error) || "no connection" };
    }
    const connection: Connection = new Connection({
      ...{ url, name: served.name, credential: this.#credential },
      hello: { process: this.#process, dial: ++this.#dials, session: this.#session?.channel.session ?? 0 },
      receive: (message) => this.#receive(connection, message),
    });
    this.#connection = connection;
    const ending = await connection.ended;
    this.#connection = null;
    this.#online = false;
    if (ending.closeCode === CloseCode.violation) this.#endSession();
    else this.#pause();
    return ending;
  }

  /** A message of another session says that the coordinator has lost its memory, or has given this host up. */
  #receive(connection: Connection, message: Message): void {
    const { url, served, reporter, onOnline } = this.#options;
    if (this.#session?.channel.session !== message.session) this.#endSession();
    const attaches = this.#session === null || this.#loss !== null;
    this.#session ??= new Session(message.session, served, this.#receipts);
    // First, since it says how much need not be sent again.
    this.#session.receive(message);
    if (attaches) {
      this.#clearLoss();
      this.#session.attach(connection.send);
    }
    if (this.#online || !this.#session.synced) return;
    this.#online = true;
    this.#lastComplaint = null;
    reporter.info(`Connected to ${url} as the host ${served.name}.`);
    onOnline();
  }

  #pause(): void {
    if (!this.#session || this.#loss) return;
    this.#session.pause();
    const giveUp = (): void => {
      this.#endSession();
      // A dial that is under way has offered to resume.
      this.#connection?.close(CloseCode.silent, "it does not answer");
    };
    this.#loss = setTimeout(giveUp, GRACE_MS);
  }

  #endSession(): void {
    this.#session?.end();
    this.#session = null;
    this.#clearLoss();
  }

  #clearLoss(): void {
    clearTimeout(this.#loss ?? undefined);
    this.#loss = null;
  }

  #judge({ code, closeCode, message }: Ending): void {
    const { url, joinToken, reporter } = this.#options;
    if (closeCode === CloseCode.removed) {
      throw new Dismissed("An admin removed this host. To join again, give it a new --token.");
    }
    if (closeCode === CloseCode.replaced) {
      throw new Dismissed(
        "Another agent connected with this host's credential. Each host needs a data folder of its own.",
      );
    }
    if (code === "protocol_mismatch") throw new Failure(message);
    if (code === "invalid_credential") {
      if (!joinToken || !this.#mayJoin) throw new Dismissed(`${message} To join again, give the agent a new --token.`);
      this.#credential = null;
    } else if (message !== this.#lastComplaint) {
      this.#lastComplaint = message;
      reporter.warn(`No connection to ${url}: ${message.replace(/\.$/, "")}. The agent keeps trying.`);
    }
  }

  /** The jitter keeps the hosts of a restarted edge from all dialling at once. */
  #retryDelayMs({ code }: Ending): number {
    const state = this.#session ? "resuming" : code === null ? "unreachable" : "refused";
    return Math.min(FIRST_RETRY_MS * 2 ** this.#tries, MAX_RETRY_MS[state]) * (0.25 + 0.75 * Math.random());
  }
}
