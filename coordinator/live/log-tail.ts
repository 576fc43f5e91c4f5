import type { Answer } from "../../schema/host-care.ts";
import type { FollowedLane, LiveLog } from "../../schema/live.ts";

/** Follows one lane's log for one page: a question at a time, and no next one until the answer has been passed on. */
export class LogTail {
  readonly lane: FollowedLane;
  #after: number | null;
  #asking = false;
  #unsent: LiveLog | null = null;
  /** How the last answer went. Null before the first. */
  #said: string | null = null;

  constructor(lane: FollowedLane, after: number | null) {
    this.lane = lane;
    this.#after = after;
  }

  async poll(ask: (after: number | null) => Promise<Answer | null>): Promise<void> {
    if (this.#asking || this.#unsent) return;
    this.#asking = true;
    const answer = await ask(this.#after).catch(() => null);
    this.#asking = false;
    if (answer?.type !== "logs") {
      const error = answer?.type === "error" ? answer.message : "The host is not connected, or did not answer.";
      if (error !== this.#said) this.#unsent = { ...this.lane, error };
      this.#said = error;
      return;
    }
    const { lines, cursor, gap } = answer;
    // An empty page is news only at first and after an error: it tells the page that there is nothing to wait for.
    if (lines.length > 0 || gap || this.#said !== "") this.#unsent = { ...this.lane, lines, cursor, gap };
    this.#after = cursor;
    this.#said = "";
  }

  take(): LiveLog | null {
    const log = this.#unsent;
    this.#unsent = null;
    return log;
  }
}
