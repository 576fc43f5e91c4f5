import { AGAIN, type Choice, RETRY_HEADER } from "../../coordinator/index.ts";
import type { FailedAttempt } from "../../schema/decision.ts";
import { CANNOT_CONTINUE } from "../../schema/reply/splice.ts";
import type { ProviderFailure } from "./provider-failure.ts";
import { Shunned } from "./shunned.ts";

const MAX_OFFERS = 16;
/** After this many refusals for a long wait, or moves, a request stays where it is next put. */
const MAX_DETOURS = 3;
/** How often a request goes back to hosts that were away or reset, once no other is left. */
const MAX_RETURNS = 2;
const MAX_CAUSE_CHARS = 200;
/** Causes that the fleet view knows of, or that say nothing of a host's health. */
const BLAMELESS = new Set([
  ...["host_offline", "host_draining", "model_barred", "never_fits", "wait_exceeded", "outbid", "moved"],
  CANNOT_CONTINUE,
]);

const shunned = new Shunned();

/** Where one request has been, and so where it may still go. */
export class Itinerary {
  readonly failed = new Set<string>();
  readonly attempts: FailedAttempt[];
  /** Those of `failed` that are worth another try. */
  readonly #passing = new Set<string>();
  readonly #lastOffer: number;
  #detours = 0;
  #returns = 0;

  /** `attempts` are those of the journeys before, for an answer that is continued. */
  constructor(attempts: FailedAttempt[]) {
    this.attempts = attempts;
    this.#lastOffer = attempts.length + MAX_OFFERS;
  }

  get isOver(): boolean {
    return this.attempts.length >= this.#lastOffer;
  }

  get mayDetour(): boolean {
    return this.#detours < MAX_DETOURS;
  }

  /** Whether it has been everywhere once, and so had better wait for a host than pass it over. */
  get hasReturned(): boolean {
    return this.#returns > 0;
  }

  pick(choices: readonly Choice[], nowMs: number): Choice | undefined {
    return choices.find(({ key }) => !shunned.has(key, nowMs)) ?? choices[0];
  }

  isShunned({ key }: Choice, nowMs: number): boolean {
    return shunned.has(key, nowMs);
  }

  answered({ key }: Choice): void {
    shunned.answered(key);
  }

  /** Returns whether it was a real failure. A host that was only outbid, or gave the request back, may be used again. */
  learn(choice: Choice, { status, headers, error }: ProviderFailure): boolean {
    const cause = String(error.code).slice(0, MAX_CAUSE_CHARS);
    this.attempts.push({ model: choice.model, provider: choice.provider.name, status, cause });
    if ((cause === "outbid" || cause === "moved") && this.#detours++ < MAX_DETOURS) return false;
    this.failed.add(choice.key);
    if (headers.get(RETRY_HEADER) === AGAIN) this.#passing.add(choice.key);
    else if (choice.provider.kind === "host" && status >= 500 && !BLAMELESS.has(cause)) {
      shunned.failed(choice.key, Date.now());
    }
    return true;
  }

  /** It died in mid-answer. Its next lane may go on with that, if no other will. */
  broke({ key, model, provider }: Choice, status: number): void {
    this.attempts.push({ model, provider: provider.name, status, cause: "broke_mid_answer" });
    this.failed.add(key);
    this.#passing.add(key);
  }

  /** Opens the way back to hosts whose trouble may have passed. Returns whether there are any. */
  turnBack(): boolean {
    if (this.#passing.size === 0 || this.#returns++ >= MAX_RETURNS) return false;
    for (const key of this.#passing) this.failed.delete(key);
    this.#passing.clear();
    return true;
  }
}
