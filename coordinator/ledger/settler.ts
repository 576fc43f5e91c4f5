import { messageOf } from "../../schema/failure.ts";
import { log } from "../../schema/log.ts";
import type { Renewal, Settlement } from "./meter.ts";

/** How long what nobody waits for is gathered. */
const GATHER_MS = 50;

type Send = (settlements: Settlement[], renewals: Renewal[]) => Promise<void>;

/**
 * Settlements and renewals on their way to one team. One call is out at a time, and what comes meanwhile shares the next.
 * What a call fails to deliver is dropped: the reservation lapses, and the team learns of the use from the log.
 */
export class Settler {
  readonly #send: Send;
  #settlements: Settlement[] = [];
  #renewals: Renewal[] = [];
  #timer: ReturnType<typeof setTimeout> | null = null;
  #last: Promise<void> = Promise.resolve();
  #queued = false;

  constructor(send: Send) {
    this.#send = send;
  }

  settle(settlement: Settlement): void {
    this.#settlements.push(settlement);
    this.#gather();
  }

  renew(renewal: Renewal): void {
    this.#renewals.push(renewal);
    this.#gather();
  }

  /** Resolves when all that was given so far has been delivered or dropped. */
  flush(): Promise<void> {
    if (this.#queued || this.#timer === null) return this.#last;
    this.#queued = true;
    this.#last = this.#last.then(() => this.#deliver());
    return this.#last;
  }

  #gather(): void {
    this.#timer ??= setTimeout(() => void this.flush(), GATHER_MS);
  }

  async #deliver(): Promise<void> {
    clearTimeout(this.#timer);
    this.#timer = null;
    this.#queued = false;
    try {
      await this.#send(this.#settlements.splice(0), this.#renewals.splice(0));
    } catch (error) {
      log("error", "could not settle with a team", { error: messageOf(error) });
    }
  }
}
