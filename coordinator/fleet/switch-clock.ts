import type { ProviderStatus } from "../../schema/admin.ts";
import type { HostReason, Reason } from "../../schema/reasons.ts";

/** Times one host's switches: from the first lane that gives up its memory for a model, until that model is ready. */
export class SwitchClock {
  readonly #begunAt = new Map<string, number>();

  note({ action, reason, at }: { action: string; reason: Reason | HostReason; at: number }): void {
    if (reason.kind !== "make_room" || (action !== "sleep" && action !== "stop")) return;
    if (!this.#begunAt.has(reason.for_model)) this.#begunAt.set(reason.for_model, at);
  }

  /** The gaps of the switches that this status completes. One that failed or was given up has none. */
  gapsMs({ lanes, deployments }: Pick<ProviderStatus, "lanes" | "deployments">, now: number): number[] {
    const gaps: number[] = [];
    for (const [model, begunAt] of this.#begunAt) {
      const state = lanes.find((lane) => lane.model === model)?.state;
      const isDone = state === "ready" || state === "draining";
      // A pinned model or an admin's wish has nobody waiting, so only the victim's leaving shows that it goes on.
      const isMakingRoom = lanes.some((lane) => lane.state === "falling_asleep" || lane.state === "stopping");
      const isWanted = deployments.some((each) => each.model === model && (each.awake || isMakingRoom));
      if (isDone) gaps.push(now - begunAt);
      if (isDone || !isWanted) this.#begunAt.delete(model);
    }
    return gaps;
  }
}
