import { DEFAULT_TEAM } from "../../schema/access.ts";
import type { Outcome, RecordDraft } from "../../schema/request-record.ts";
import type { Bindings } from "../bindings.ts";
import { announce } from "./announce.ts";
import { callTeam } from "./call-team.ts";
import { closingOf } from "./entries.ts";
import { RENEW_MS } from "./meter.ts";
import { HOUR_MS } from "./periods.ts";
import { RequestLog } from "./request-log.ts";
import { Settler } from "./settler.ts";

/** A Durable Object's way to account for the requests that it sees end: it prices, settles and logs them. */
export class Ledger {
  readonly #bindings: Bindings;
  readonly #log: RequestLog;
  readonly #settlers = new Map<string, Settler>();
  #renewedAt = 0;

  constructor(storage: DurableObjectStorage, bindings: Bindings) {
    this.#bindings = bindings;
    this.#log = new RequestLog(storage, bindings.DB, {
      // A team raises its counts to the log's, so it would count twice what it heard of there first.
      before: () => Promise.all([...this.#settlers.values()].map((settler) => settler.flush())),
      written: () => askForSweeps(bindings),
    });
  }

  /**
   * It may be repeated for a request. A promise, which never rejects, means that the end of the reply must wait for it,
   * or the client's next request could be refused. `onSafe` is called once the record would survive a crash.
   */
  add(draft: RecordDraft, outcome: Outcome, onSafe?: () => void): Promise<void> | undefined {
    const { record, reply, settlement } = closingOf(draft, outcome, Date.now());
    announce(record, this.#bindings);
    const settler = settlement && this.#settlerOf(draft.terms.team);
    if (settlement) settler?.settle(settlement);
    if (reply) this.#log.add(reply);
    this.#log.add(record, onSafe);
    return draft.terms.hold === "urgent" ? settler?.flush() : undefined;
  }

  /** Call every few seconds with the requests that are queued or running, or their reservations lapse. */
  renew(drafts: Iterable<RecordDraft | null>): void {
    const now = Date.now();
    if (now - this.#renewedAt < RENEW_MS) return;
    this.#renewedAt = now;
    for (const draft of drafts) {
      if (draft?.terms.hold) this.#settlerOf(draft.terms.team).renew([draft.id, draft.terms.offer]);
    }
  }

  /** Call last in the object's alarm. */
  async alarm(): Promise<void> {
    await this.#log.catchUp();
  }

  #settlerOf(teamId: string): Settler {
    const settler =
      this.#settlers.get(teamId) ??
      new Settler((...news) => callTeam(this.#bindings, teamId, (team) => team.settle(...news)));
    this.#settlers.set(teamId, settler);
    return settler;
  }
}

let sweepsAskedAt = 0;

/** Retention needs one alarm for the whole log, and the default team's object is the one that every edge has. */
export function askForSweeps(bindings: Bindings): void {
  if (Date.now() - sweepsAskedAt < HOUR_MS) return;
  sweepsAskedAt = Date.now();
  callTeam(bindings, DEFAULT_TEAM, (team) => team.sweepWithin(HOUR_MS)).catch(() => {
    sweepsAskedAt = 0;
  });
}
