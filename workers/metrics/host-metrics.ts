import type { HostItem } from "../../schema/admin.ts";
import { laneState } from "../../schema/host-report.ts";
import { SWITCH_GAP_BOUNDS_MS } from "../../schema/hosts.ts";
import type { eventTotals, switchTotals } from "../../schema/tables.ts";
import { MIB } from "../../schema/units.ts";
import type { Exposition } from "./exposition.ts";

const HOST_STATUSES: HostItem["status"][] = ["online", "draining", "offline", "pending"];

export function addHostMetrics(out: Exposition, hosts: HostItem[]): void {
  const status = out.gauge("laneway_host_status", "1 for the status that a host is in.");
  const lanes = out.gauge("laneway_lanes", "A host's lanes in each state.");
  const state = out.gauge("laneway_lane_state", "1 for the state that a model's lane is in. Others are left out.");
  const queued = out.gauge("laneway_queue_depth", "Requests that wait at a host's coordinator.");
  const running = out.gauge("laneway_running_requests", "Requests that a lane is serving.");
  const cache = out.gauge("laneway_kv_cache_usage_ratio", "How full a lane's KV cache is, from 0 to 1.");
  const held = out.gauge("laneway_lane_memory_bytes", "What a lane holds on a device.");
  for (const host of hosts) {
    const provider = host.name;
    for (const each of HOST_STATUSES) status({ provider, status: each }, Number(each === host.status));
    // Anyone with a token can name models, so they become series only once an admin has let the host in.
    if (host.status === "pending") continue;
    for (const each of laneState.options) lanes({ provider, state: each }, 0);
    const byModel = new Map(host.lanes.map((lane) => [lane.model, lane]));
    for (const deployment of host.deployments) {
      const labels = { provider, model: deployment.model };
      const lane = byModel.get(deployment.model);
      state({ ...labels, state: lane?.state ?? "stopped" }, 1);
      queued(labels, deployment.queued);
      running(labels, deployment.running);
      if (!lane) continue;
      lanes({ provider, state: lane.state }, 1);
      cache(labels, lane.kv_cache_usage);
      for (const [device, mib] of Object.entries(lane.memory_mib)) held({ ...labels, device }, mib * MIB);
    }
  }
}

export function addDeviceMetrics(out: Exposition, hosts: HostItem[]): void {
  const total = out.gauge("laneway_device_memory_total_bytes", "A device's memory.");
  const free = out.gauge("laneway_device_memory_free_bytes", "What is free of it.");
  const other = out.gauge("laneway_device_memory_other_bytes", "What programs other than lanes hold of it.");
  for (const host of hosts) {
    if (host.status === "offline" || host.status === "pending") continue;
    for (const device of host.devices) {
      const labels = { provider: host.name, device: device.id };
      total(labels, device.memory_total_mib * MIB);
      free(labels, device.memory_free_mib === null ? null : device.memory_free_mib * MIB);
      other(labels, device.memory_other_mib * MIB);
    }
  }
}

export function addPlannerMetrics(
  out: Exposition,
  hosts: HostItem[],
  events: (typeof eventTotals.$inferSelect)[],
  switches: (typeof switchTotals.$inferSelect)[],
): void {
  const actions = out.counter("laneway_lane_events_total", "The planner's actions and lanes' failures, by reason.");
  const reclaims = out.counter("laneway_reclaims_total", "Lanes that were slept or stopped, by reason.");
  const count = out.counter("laneway_switches_total", "Models that became ready in memory that was freed for them.");
  const help = "From the first lane's giving up its memory, until the next model is ready.";
  const gap = out.histogram("laneway_switch_gap_seconds", help, SWITCH_GAP_BOUNDS_MS);
  const eventsByHost = Map.groupBy(events, ({ providerId }) => providerId);
  const switchesByHost = Map.groupBy(switches, ({ providerId }) => providerId);
  for (const { id, name: provider } of hosts) {
    for (const { action, reason, total } of eventsByHost.get(id) ?? []) {
      actions({ provider, action, reason }, total);
      if (action === "sleep" || action === "stop") reclaims({ provider, action, reason }, total);
    }
    // From zero, so that the first switch shows as a rise.
    count({ provider }, 0);
    gap({ provider }, { counts: [], sumMs: 0 });
    for (const { bucket, total, sumMs } of switchesByHost.get(id) ?? []) {
      count({ provider }, total);
      gap({ provider }, { counts: [...Array<number>(bucket).fill(0), total], sumMs });
    }
  }
}
