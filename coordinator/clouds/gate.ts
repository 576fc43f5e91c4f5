import type { CloudView } from "../../schema/fleet-view.ts";
import { Breaker, type BreakerState, type Pass } from "./breaker.ts";
import { KeyPool, type KeyState } from "./key-pool.ts";

/** What one call showed. `restMs` is how long the provider asked that the key be left alone. */
export type Verdict =
  | { kind: "served" | "rate_limited"; restMs: number | null }
  | { kind: "key_refused" | "failed" }
  /** A client's own error or hang-up, or a fault of one model only. */
  | { kind: "blameless" };

export interface Permit extends Pass {
  key: number;
}

export interface Closure {
  cause: NonNullable<CloudView["cause"]>;
  until: number;
}

export interface GateState {
  keys: KeyState[];
  breaker: BreakerState;
}

/** Whether a cloud takes a request, and with which key. Pure: the time comes in with each call. */
export class Gate {
  readonly #pool: KeyPool;
  readonly #breaker: Breaker;

  constructor(keyCount: number, saved?: GateState) {
    this.#pool = new KeyPool(keyCount, saved?.keys);
    this.#breaker = new Breaker(saved?.breaker);
  }

  /** What must outlast hibernation. Requests that go well leave it as it is. */
  get state(): GateState {
    return { keys: this.#pool.keys, breaker: this.#breaker.state };
  }

  /** Null when it is closed, or when `tried` holds every key that is not resting. Each permit is owed a `report`. */
  admit(now: number, tried: readonly number[]): Permit | null {
    if (this.#breaker.state.until > now) return null;
    const key = this.#pool.take(now, tried);
    return key === null ? null : { key, ...this.#breaker.admit(now) };
  }

  report(permit: Permit, verdict: Verdict, now: number): void {
    if (verdict.kind === "served") this.#pool.served(permit.key, verdict.restMs, now);
    else if (verdict.kind === "rate_limited") this.#pool.limited(permit.key, verdict.restMs, now);
    else if (verdict.kind === "key_refused") this.#pool.refused(permit.key, now);

    if (verdict.kind === "served") this.#breaker.succeeded(permit);
    else if (verdict.kind === "failed") this.#breaker.failed(permit, now);
    else this.#breaker.released(permit);
  }

  /** Why it takes no request now, and until when; or null. */
  closure(now: number): Closure | null {
    const { keys, breaker } = this.state;
    const firstKeyAt = Math.min(...keys.map(({ until }) => until));
    if (Math.max(firstKeyAt, breaker.until) <= now) return null;
    if (breaker.until >= firstKeyAt) return { cause: "circuit_open", until: breaker.until };
    return {
      cause: keys.every(({ cause }) => cause === "refused") ? "keys_refused" : "rate_limited",
      until: firstKeyAt,
    };
  }
}
