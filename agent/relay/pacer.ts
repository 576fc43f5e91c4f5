/** Up to this many requests, a coordinator can write each token by itself. */
const CROWD = 64;
/** Keeps a coordinator to 5,000 writes a second. bench:gateway measured each at 50 to 90 µs of its one thread. */
const MS_PER_REQUEST = 0.2;
const MAX_PAUSE_MS = 200;

/**
 * On a crowded link, has streams send their events in rounds. A coordinator takes its messages one at a time, so
 * what has queued up in its socket can no longer be merged there.
 */
export class Pacer {
  readonly #requests: () => number;
  #due: Array<() => void> = [];
  #timer: NodeJS.Timeout | undefined;

  constructor(requests: () => number) {
    this.#requests = requests;
  }

  /** Returns false, and never calls `send`, if there is no crowd. */
  later(send: () => void): boolean {
    const requests = this.#requests();
    if (requests <= CROWD) return false;
    if (this.#due.push(send) === 1) {
      this.#timer = setTimeout(() => this.#round(), Math.min(requests * MS_PER_REQUEST, MAX_PAUSE_MS));
    }
    return true;
  }

  close(): void {
    clearTimeout(this.#timer);
  }

  #round(): void {
    const due = this.#due;
    this.#due = [];
    for (const send of due) send();
  }
}
