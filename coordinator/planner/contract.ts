import type { HostReport, Inventory, LaneAction, LaneCommand, LaneState } from "../../schema/host-report.ts";
import type { Priority } from "../../schema/names.ts";
import type { Reason } from "../../schema/reasons.ts";

export interface PlannedRequest {
  id: number;
  model: string;
  /** The API key's id: the unit of fairness. */
  key: string;
  priority: Priority;
  /** An estimate. */
  promptTokens: number;
  maxTokens: number | null;
  /** The request is refused once it has queued this long. */
  maxWaitMs: number;
}

export type PlannerEvent =
  /** The agent's whole state, which replaces what the planner knew of the host. Command ids start again from 1. */
  | { type: "inventory"; inventory: Inventory }
  | { type: "report"; report: HostReport }
  /** The link is gone. The caller ends the running requests; the planner forgets them and refuses the queued ones. */
  | { type: "offline" }
  | { type: "arrive"; request: PlannedRequest }
  /** A request is over, queued or running. Unknown ids are ignored. Only a `completed` one teaches service times. */
  | { type: "leave"; id: number; completed: boolean; promptTokens: number; outputTokens: number }
  | { type: "admin"; model: string; action: LaneAction | "pin" | "unpin" }
  | { type: "tick" };

export interface Refusal {
  code: "queue_full" | "wait_exceeded" | "never_fits" | "lane_failed" | "host_offline" | "model_not_found";
  /** A sentence for the API consumer. */
  message: string;
  /** Null when trying again will not help. */
  retryAfterMs: number | null;
}

export type PlannerEffect =
  | { type: "dispatch"; id: number }
  | { type: "refuse"; id: number; refusal: Refusal }
  | { type: "command"; command: LaneCommand }
  /** An entry for the event list: each decision, and each failure of a lane. */
  | {
      type: "record";
      model: string;
      action: LaneAction | "drain" | "resume" | "pin" | "unpin" | "fail";
      reason: Reason;
    }
  /** The answer to an `admin` event that cannot be carried out. */
  | { type: "decline"; message: string };

export type Tier = "warm" | "sleeping" | "sleeping_reclaim" | "cold" | "cold_reclaim" | "unavailable";

export interface ModelView {
  model: string;
  state: LaneState | "stopped";
  devices: string[];
  queued: number;
  running: number;
  pinned: boolean;
  tier: Tier;
  /** How long a request that arrived now would queue. Null when the tier is `unavailable`. */
  expectedWaitMs: number | null;
}
