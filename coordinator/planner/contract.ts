import type { HostReport, Inventory, LaneAction, LaneCommand, LaneState } from "../../schema/host-report.ts";
import type { Priority } from "../../schema/names.ts";
import type { Reason } from "../../schema/reasons.ts";
import type { Directive } from "../router/contract.ts";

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
  /** It is refused at once, as `outbid`, if it is expected to queue for longer than this. */
  refuseAboveMs?: number | null;
  /** A ready lane's queue counts as full once working it off would take longer than this. */
  shedAboveMs?: number | undefined;
}

export type PlannerEvent =
  /** The agent's whole state, which replaces what the planner knew of the host. Command ids start again from 1. */
  | { type: "inventory"; inventory: Inventory }
  /** In this and in an inventory, the caller puts admins' stored pins in place of the config's. */
  | { type: "report"; report: HostReport }
  /** The link is gone. The caller ends the running requests; the planner forgets them and refuses the queued ones. */
  | { type: "offline" }
  | { type: "arrive"; request: PlannedRequest }
  /** A request is over, queued or running. Unknown ids are ignored. Only a `completed` one teaches service times. */
  | { type: "leave"; id: number; completed: boolean; promptTokens: number; outputTokens: number }
  | { type: "admin"; model: string; action: LaneAction | "pin" | "unpin" }
  /** A request that is still queued is refused as `moved`, if what is left of its wait is much worse than this. */
  | { type: "recall"; id: number; alternativeWaitMs: number }
  /** What the fleet asks of the host. It holds until the next one, through inventories and lost links. */
  | { type: "directive"; directive: Directive }
  /** A request went elsewhere only because this model was not loaded. */
  | { type: "latent"; model: string }
  | { type: "tick" };

export interface Refusal {
  code:
    | "queue_full"
    | "wait_exceeded"
    | "never_fits"
    | "lane_failed"
    | "host_offline"
    | "model_not_found"
    | "outbid"
    | "moved"
    | "host_draining"
    | "model_barred";
  /** A sentence for the API consumer. */
  message: string;
  /** Null when trying again will not help. For `outbid` and `moved`, the wait that was expected. */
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
  /** What the lane holds on each of its devices. In a transition, the larger of its two sizes. */
  deviceMib: number;
  queued: number;
  running: number;
  pinned: boolean;
  /** Whether it is a replica: its lane is ready or on its way up, or requests are waiting for it. */
  awake: boolean;
  /** A typical request, from admission to its last token. */
  serviceMs: number;
  tier: Tier;
  /** How long a request that arrived now would queue. Null when the tier is `unavailable`. */
  expectedWaitMs: number | null;
}
