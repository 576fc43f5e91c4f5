const FAILURES_IN_A_ROW = 3;
const FIRST_SHUN_MS = 5000;
const MAX_SHUN_MS = 60_000;
const MAX_KNOWN = 4096;

/** Deployments on hosts that keep failing requests. Each is tried last for a while, and longer if it then fails again. */
export class Shunned {
  readonly #byKey = new Map<string, { failures: number; untilMs: number }>();

  has(key: string, nowMs: number): boolean {
    return nowMs < (this.#byKey.get(key)?.untilMs ?? 0);
  }

  failed(key: string, nowMs: number): void {
    // Requests that were already on their way say nothing new.
    if (this.has(key, nowMs)) return;
    const before = this.#byKey.get(key);
    const failures = (before?.failures ?? 0) + 1;
    const beyond = failures - FAILURES_IN_A_ROW;
    if (!before && this.#byKey.size >= MAX_KNOWN) this.#byKey.clear();
    const untilMs = beyond < 0 ? 0 : nowMs + Math.min(FIRST_SHUN_MS * 2 ** beyond, MAX_SHUN_MS);
    this.#byKey.set(key, { failures, untilMs });
  }

  answered(key: string): void {
    this.#byKey.delete(key);
  }
}
