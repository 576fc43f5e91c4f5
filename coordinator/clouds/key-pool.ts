/** For a 429 that names no time. Each wait doubles, until the key serves a request again. */
const FIRST_BACKOFF_MS = 2000;
const MAX_BACKOFF_MS = 60_000;
/** A refusal can pass by itself, as when a bill is paid, so the key is tried again now and then. */
const FIRST_ASIDE_MS = 60_000;
/** Also bounds what a provider asks for: Azure has been seen to ask for a day. */
const MAX_ASIDE_MS = 15 * 60_000;

export interface KeyState {
  /** It is not used before this. */
  until: number;
  cause: "rate_limited" | "refused";
  /** How often in a row it has been put to rest for this cause. */
  strikes: number;
}

/** Which key goes next, and which must rest. Keys are known by their place, and it has no clock of its own. */
export class KeyPool {
  readonly keys: KeyState[];
  #turn = 0;

  constructor(size: number, saved: readonly KeyState[] = []) {
    this.keys = Array.from({ length: size }, (_, key) => saved[key] ?? { until: 0, cause: "rate_limited", strikes: 0 });
  }

  /** The next key in turn that is neither resting nor among `tried`. */
  take(now: number, tried: readonly number[]): number | null {
    for (let step = 0; step < this.keys.length; step++) {
      const key = (this.#turn + step) % this.keys.length;
      if (this.#state(key).until > now || tried.includes(key)) continue;
      this.#turn = key + 1;
      return key;
    }
    return null;
  }

  /** `restMs` is set when the reply said that the key's allowance is used up. */
  served(key: number, restMs: number | null, now: number): void {
    const state = this.#state(key);
    // A request that began before the key was put to rest says nothing of it now.
    if (state.until > now) return;
    state.strikes = 0;
    if (restMs !== null) Object.assign(state, { until: now + Math.min(restMs, MAX_ASIDE_MS), cause: "rate_limited" });
  }

  limited(key: number, restMs: number | null, now: number): void {
    const state = this.#strike(key, "rate_limited", now);
    const guessMs = Math.min(FIRST_BACKOFF_MS * 2 ** (state.strikes - 1), MAX_BACKOFF_MS);
    state.until = Math.max(state.until, now + Math.min(restMs ?? guessMs, MAX_ASIDE_MS));
  }

  refused(key: number, now: number): void {
    const state = this.#strike(key, "refused", now);
    state.until = Math.max(state.until, now + Math.min(FIRST_ASIDE_MS * 2 ** (state.strikes - 1), MAX_ASIDE_MS));
  }

  /** Requests that were under way together fail together, and count as one strike. */
  #strike(key: number, cause: KeyState["cause"], now: number): KeyState {
    const state = this.#state(key);
    const resting = state.until > now;
    if (resting && state.cause === "refused") return state;
    if (state.cause !== cause) state.strikes = 1;
    else if (!resting || state.strikes === 0) state.strikes += 1;
    state.cause = cause;
    return state;
  }

  #state(key: number): KeyState {
    const state = this.keys[key];
    if (!state) throw new RangeError(`The pool has no key ${key}.`);
    return state;
  }
}
