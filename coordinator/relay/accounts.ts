import type { Outcome } from "../../schema/request-record.ts";
import { isRetried, type Receipt } from "../../schema/tunnel/messages.ts";
import type { Ledger } from "../ledger/ledger.ts";
import type { Ticket } from "../ticket.ts";
import { outcomeOf } from "./outcome.ts";
import type { Vouchers } from "./vouchers.ts";

const MAX_IDS_PER_RELEASE = 1000;
/** More than a sound agent can keep. */
const MAX_RECEIPTS = 50_000;

/** One session's dealings with the ledger. The agent keeps each request's receipt until its record is safe. */
export class Accounts {
  readonly #session: number;
  readonly #ledger: Pick<Ledger, "add">;
  readonly #vouchers: Vouchers;
  readonly #tell: (releasedIds: string[]) => void;
  #released: string[] = [];
  #receipts = 0;
  #hasVouched = false;
  #unsafeRecords = 0;
  #closed = false;

  constructor(session: number, ledger: Pick<Ledger, "add">, vouchers: Vouchers, tell: (releasedIds: string[]) => void) {
    this.#session = session;
    this.#ledger = ledger;
    this.#vouchers = vouchers;
    this.#tell = tell;
  }

  vouch(ticket: string, startedAt: number, lane: string | null): Uint8Array {
    this.#hasVouched = true;
    return this.#vouchers.seal({ session: this.#session, startedAt, lane }, ticket);
  }

  /** If it returns a promise, the reply may end only after that. */
  record({ draft, open }: Ticket, outcome: Outcome): Promise<void> | undefined {
    if (!draft) return undefined;
    this.#unsafeRecords++;
    return this.#ledger.add(draft, outcome, () => {
      this.#unsafeRecords--;
      this.release(open.headers["x-request-id"]);
      this.#settleIfSafe();
    });
  }

  release(requestId: string): void {
    if (this.#released.push(requestId) === 1) queueMicrotask(() => this.#flush());
  }

  /** Records a request that an earlier memory of this coordinator may not have. The ledger counts each only once. */
  redeem({ id, voucher: text, status, end, first_token_ms, duration_ms }: Receipt): void {
    const bytes = ++this.#receipts > MAX_RECEIPTS ? null : Uint8Array.from(atob(text), (char) => char.charCodeAt(0));
    const voucher = bytes && this.#vouchers.redeem(bytes);
    if (!voucher || voucher.session === this.#session) {
      this.release(id);
      return;
    }
    const { ticket, startedAt, lane } = voucher;
    const after = (ms: number): number => Math.min(startedAt + ms, Date.now());
    const times = { startedAt, firstTokenAt: first_token_ms === null ? null : after(first_token_ms) };
    // An edge that is still there tries such a request again: it keeps its reservation, and that try's record wins.
    const continues = isRetried(status) && first_token_ms === null;
    const course = { status, lane, continues, ...times, endedAt: after(duration_ms) };
    void this.record(ticket, outcomeOf(ticket, end, course));
  }

  /** Call once every request of the session has been recorded or given back. */
  close(): void {
    this.#closed = true;
    this.#vouchers.end(this.#session);
    this.#settleIfSafe();
  }

  #settleIfSafe(): void {
    if (this.#closed && this.#hasVouched && this.#unsafeRecords === 0) this.#vouchers.settle(this.#session);
  }

  #flush(): void {
    while (this.#released.length > 0) this.#tell(this.#released.splice(0, MAX_IDS_PER_RELEASE));
  }
}
