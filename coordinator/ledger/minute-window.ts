import { MINUTE_MS, startOf } from "./periods.ts";

const SLOT_MS = 1000;

/** `lastAt` is the time of the latest addition, so nothing is forgotten in less than a minute. */
export type Slot = [lastAt: number, amount: number];

/** A sum over the last minute. Unlike a bucket or a calendar minute, it never lets twice the limit through. */
export class MinuteWindow {
  readonly slots: Slot[];
  #sum: number;

  constructor(slots: Slot[] = []) {
    this.slots = slots;
    this.#sum = slots.reduce((sum, [, amount]) => sum + amount, 0);
  }

  add(amount: number, now: number): void {
    if (amount <= 0) return;
    this.#sum = this.sum(now) + amount;
    const last = this.slots.at(-1);
    if (last && last[0] >= startOf(SLOT_MS, now)) {
      last[0] = Math.max(last[0], now);
      last[1] += amount;
    } else {
      this.slots.push([now, amount]);
    }
  }

  sum(now: number): number {
    for (let first = this.slots[0]; first && first[0] + MINUTE_MS <= now; first = this.slots[0]) {
      this.#sum -= first[1];
      this.slots.shift();
    }
    return this.#sum;
  }

  /** How long until the sum is no more than `level`, or is zero. */
  waitMs(level: number, now: number): number {
    let left = this.sum(now);
    let waitMs = 0;
    for (const [lastAt, amount] of this.slots) {
      if (left <= level) break;
      left -= amount;
      waitMs = lastAt + MINUTE_MS - now;
    }
    return waitMs;
  }
}
