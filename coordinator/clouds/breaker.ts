const FAILURES_TO_OPEN = 5;
const FIRST_OPEN_MS = 10_000;
const MAX_OPEN_MS = 300_000;
/** A Worker can die without a word, so a trial that has told nothing for this long makes way for another. */
const TRIAL_MS = 60_000;

export interface BreakerState {
  /** In a row, while closed. */
  failures: number;
  /** In a row. Zero is closed. */
  openings: number;
  /** No request passes before this. */
  until: number;
  /** Rises with each opening and closing, so that a request from before one has no say after it. */
  epoch: number;
}

export interface Pass {
  epoch: number;
  /** The one request that finds out whether the provider is back. */
  trial: boolean;
}

/** A circuit breaker. It has no clock of its own. */
export class Breaker {
  readonly state: BreakerState;

  constructor(state: BreakerState = { failures: 0, openings: 0, until: 0, epoch: 0 }) {
    this.state = state;
  }

  /** The caller has checked `state.until`, and must follow with `succeeded`, `failed` or `released`. */
  admit(now: number): Pass {
    const trial = this.state.openings > 0;
    if (trial) this.state.until = now + TRIAL_MS;
    return { epoch: this.state.epoch, trial };
  }

  succeeded({ epoch, trial }: Pass): void {
    if (epoch !== this.state.epoch) return;
    Object.assign(this.state, { failures: 0, openings: 0, until: 0, epoch: trial ? epoch + 1 : epoch });
  }

  failed({ epoch, trial }: Pass, now: number): void {
    if (epoch !== this.state.epoch) return;
    if (!trial && ++this.state.failures < FAILURES_TO_OPEN) return;
    const { openings } = this.state;
    const until = now + Math.min(FIRST_OPEN_MS * 2 ** openings, MAX_OPEN_MS);
    Object.assign(this.state, { failures: 0, openings: openings + 1, until, epoch: epoch + 1 });
  }

  /** The request showed nothing about the provider's health. If it was the trial, the next request is. */
  released({ epoch, trial }: Pass): void {
    if (trial && epoch === this.state.epoch) this.state.until = 0;
  }
}
