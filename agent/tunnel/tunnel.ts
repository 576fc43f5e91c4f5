import { setTimeout as delay } from "node:timers/promises";
import { Failure, messageOf } from "../../schema/failure.ts";
import type { HostReport } from "../../schema/host-report.ts";
import { CloseCode } from "../../schema/tunnel/protocol.ts";
import type { Reporter } from "../setup-context.ts";
import { Connection, type Ending, type Served } from "./connection.ts";
import { joinEdge, readCredential } from "./credential.ts";

const FIRST_RETRY_MS = 250;
/** Short enough that hosts are back within seconds of a restarted edge. */
const MAX_RETRY_MS = 3000;
/** After this many tries in a row the outage is a long one, and worth fewer. */
const QUICK_TRIES = 100;
const SLOW_RETRY_MS = 20_000;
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

/** Keeps a host connected to its edge: it joins, dials out, and dials again. */
export class Tunnel {
  readonly #options: TunnelOptions;
  #connection: Connection | null = null;
  #credential: string | null = null;
  #mayJoin = true;
  #token: string | null = null;
  #tries = 0;
  #lastComplaint: string | null = null;

  constructor(options: TunnelOptions) {
    this.#options = options;
    options.signal.addEventListener("abort", () => this.#connection?.close());
  }

  /** Fails now if this host has no way in. */
  async prepare(): Promise<void> {
    const { dataDir, joinToken } = this.#options;
    this.#credential = await readCredential(dataDir);
    if (this.#credential !== null || joinToken) return;
    throw new Failure('This host has not joined yet. Give it a --token; an admin makes one with "laneway join-token".');
  }

  report(report: HostReport): void {
    this.#connection?.report(report);
  }

  /** Returns when the signal aborts. Throws a Failure when trying again cannot help. */
  async run(): Promise<void> {
    const { signal } = this.#options;
    while (!signal.aborted) {
      const startedAt = performance.now();
      const ending = await this.#attempt();
      if (signal.aborted) return;
      this.#judge(ending);
      this.#tries = ending.closeCode && performance.now() - startedAt > STEADY_MS ? 0 : this.#tries + 1;
      await delay(retryDelayMs(this.#tries, Math.random()), null, { signal }).catch(() => {});
    }
  }

  async #attempt(): Promise<Ending> {
    const { url, served, dataDir, signal, reporter, joinToken, onOnline } = this.#options;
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
    let announced = false;
    this.#connection = new Connection(url, this.#credential, served, () => {
      if (!announced) reporter.info(`Connected to ${url} as the host ${served.name}.`);
      announced = true;
      this.#lastComplaint = null;
      onOnline();
    });
    const ending = await this.#connection.ended;
    this.#connection = null;
    return ending;
  }

  #judge({ code, closeCode, message }: Ending): void {
    const { url, joinToken, reporter } = this.#options;
    if (closeCode === CloseCode.removed)
      throw new Failure("An admin removed this host. To join again, give it a new --token.");
    if (closeCode === CloseCode.replaced) {
      throw new Failure(
        "Another agent connected with this host's credential. Each host needs a data folder of its own.",
      );
    }
    if (code === "protocol_mismatch") throw new Failure(message);
    if (code === "invalid_credential") {
      if (!joinToken || !this.#mayJoin) throw new Failure(`${message} To join again, give the agent a new --token.`);
      this.#credential = null;
    } else if (message !== this.#lastComplaint) {
      this.#lastComplaint = message;
      reporter.warn(`No connection to ${url}: ${message.replace(/\.$/, "")}. The agent keeps trying.`);
    }
  }
}

/** `chance` is from 0 to 1. It keeps the hosts of a restarted edge from all dialling at once. */
export function retryDelayMs(tries: number, chance: number): number {
  const ceilingMs = tries > QUICK_TRIES ? SLOW_RETRY_MS : Math.min(FIRST_RETRY_MS * 2 ** tries, MAX_RETRY_MS);
  return ceilingMs * (0.25 + 0.75 * chance);
}
