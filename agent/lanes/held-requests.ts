import { Failure } from "../../schema/failure.ts";
import { MAX_PARALLEL } from "../../schema/host-report.ts";
import type { Admission } from "./admission.ts";

/** Requests that wait for a lane to become ready: at most as many as any lane can run. */
export class HeldRequests {
  readonly #held = new Set<(admit: () => Admission) => void>();

  hold(signal: AbortSignal): Promise<Admission> {
    signal.throwIfAborted();
    if (this.#held.size >= MAX_PARALLEL) throw new Failure("Too many requests are waiting for this model to load.");
    return new Promise((resolve, reject) => {
      const settle = (admit: () => Admission) => {
        this.#held.delete(settle);
        signal.removeEventListener("abort", leave);
        try {
          resolve(admit());
        } catch (error) {
          reject(error);
        }
      };
      const leave = () =>
        settle(() => {
          throw signal.reason;
        });
      signal.addEventListener("abort", leave);
      this.#held.add(settle);
    });
  }

  /** Each request gets what `admit` returns or throws, in order of arrival. */
  settle(admit: () => Admission): void {
    for (const settle of this.#held) settle(admit);
  }
}
