import type { ReactNode } from "react";
import type { DeploymentStatus, HostItem } from "../../../schema/admin.ts";
import type { LaneState } from "../../../schema/host-report.ts";
import { Status } from "../parts/layout.tsx";
import { words } from "../text/format.ts";

/** A deployment with no lane is `cold`, or `preparing` while its files are fetched. */
export type ShownState = LaneState | "preparing" | "cold";

/** The one order of states, for every list and legend. */
export const STATE_ORDER: readonly ShownState[] = [
  "failed",
  "ready",
  "waking",
  "starting",
  "draining",
  "falling_asleep",
  "stopping",
  "asleep",
  "preparing",
  "cold",
];

export interface LaneRow {
  state: ShownState;
  deployment: DeploymentStatus;
  lane: HostItem["lanes"][number] | undefined;
}

/** One for each of the host's models. */
export function laneRows(host: HostItem): LaneRow[] {
  const lanes = new Map(host.lanes.map((lane) => [lane.model, lane]));
  return host.deployments
    .map((deployment): LaneRow => {
      const lane = lanes.get(deployment.model);
      const unloaded = deployment.status === "available" ? "cold" : deployment.status;
      return { state: lane?.state ?? unloaded, deployment, lane };
    })
    .sort((a, b) => compareStates(a.state, b.state) || a.deployment.model.localeCompare(b.deployment.model));
}

function compareStates(a: ShownState, b: ShownState): number {
  return STATE_ORDER.indexOf(a) - STATE_ORDER.indexOf(b);
}

export function LaneStatus({ state }: { state: ShownState }): ReactNode {
  return <Status tone={state}>{words(state)}</Status>;
}

const HOST_STATUSES = {
  online: ["good", "Online"],
  draining: ["draining", "Draining"],
  pending: ["warn", "Awaiting approval"],
  offline: ["off", "Offline"],
} as const;

export function ProviderStatus({ status }: { status: HostItem["status"] }): ReactNode {
  const [tone, text] = HOST_STATUSES[status];
  return <Status tone={tone}>{text}</Status>;
}

/** For beside a name, where the status is written out unless it is online. */
export function ProviderDot({ status }: { status: HostItem["status"] }): ReactNode {
  return <span className="status" data-tone={HOST_STATUSES[status][0]} />;
}
