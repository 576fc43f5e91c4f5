import type { Command } from "commander";
import {
  type CloudItem,
  type DeploymentStatus,
  type HostItem,
  type LaneStatus,
  providerItem,
} from "../../../schema/admin.ts";
import type { DeviceReport } from "../../../schema/host-report.ts";
import { printJson, printLine, printTable } from "../terminal-text.ts";
import { adminCommand, connect, type ListOptions } from "./connection.ts";

const MIB_PER_GIB = 1024;

export function statusCommand(): Command {
  return adminCommand("status", "show providers, their devices and their models")
    .option("--json", "print the providers as JSON")
    .action(async (options: ListOptions) => {
      const providers = await connect(options).list("/admin/v1/providers", providerItem);
      if (options.json) return printJson(providers);
      if (providers.length === 0) return printLine("No host has joined yet. To add one, run: laneway join-token");
      for (const [index, provider] of providers.entries()) {
        if (index > 0) printLine("");
        printLine(`${provider.name}  ${provider.status}  ${provider.id}`);
        if (provider.kind === "host") printHost(provider);
        else printCloud(provider);
      }
    });
}

function printCloud({ base_url, privacy, unavailable_cause, unavailable_until, keys, models }: CloudItem): void {
  const spell = (state: string, until: string | null) => state.replaceAll("_", " ") + (until ? ` until ${until}` : "");
  printLine(`  cloud: ${base_url}, privacy ${privacy}`);
  if (unavailable_cause) printLine(`  unavailable: ${spell(unavailable_cause, unavailable_until)}`);
  for (const { hint, state, until } of keys) printLine(`  key ${hint}: ${spell(state, until)}`);
  const rows = models.map(({ name, type, upstream_model }) => [name, type, upstream_model ?? name]);
  printTable([["MODEL", "TYPE", "UPSTREAM"], ...rows], "  ");
}

function printHost({ status, memory_limit_mib, labels, devices, deployments, lanes }: HostItem): void {
  const pairs = Object.entries(labels).map(([label, value]) => `${label}=${value}`);
  if (pairs.length > 0) printLine(`  labels: ${pairs.join(", ")}`);
  // What was free when a host was last heard of would pass for current.
  const unknown = status === "offline" && { memory_free_mib: null };
  for (const device of devices) printLine(`  ${describeDevice({ ...device, ...unknown })}`);
  if (memory_limit_mib !== null) printLine(`  memory_limit: ${formatSize(memory_limit_mib)}`);
  if (deployments.length === 0) {
    printLine("  No models.");
    return;
  }
  const laneByModel = new Map(lanes.map((lane) => [lane.model, lane]));
  const rows = deployments.map((deployment) => deploymentRow(deployment, laneByModel.get(deployment.model)));
  printTable([["MODEL", "ENGINE", "STATE", "MEMORY", "RUNNING", "QUEUED", "NOTE"], ...rows], "  ");
}

function describeDevice({ id, name, memory_free_mib, memory_total_mib }: DeviceReport): string {
  const free = memory_free_mib === null ? "" : `${formatSize(memory_free_mib)} free of `;
  return `${id}: ${name}, ${free}${formatSize(memory_total_mib)}`;
}

function deploymentRow(deployment: DeploymentStatus, lane: LaneStatus | undefined): string[] {
  const { model, engine, status, footprint, queued, pinned, detail, tier } = deployment;
  return [
    model,
    engine ?? "-",
    lane?.state ?? (status === "available" ? "not loaded" : status),
    footprint.awake_mib > 0 ? formatSize(lane?.state === "asleep" ? footprint.asleep_mib : footprint.awake_mib) : "-",
    String(lane?.running ?? 0),
    String(queued),
    [pinned && "pinned", lane?.error ?? detail ?? (tier === "unavailable" && "refuses requests")]
      .filter(Boolean)
      .join("; "),
  ];
}

function formatSize(mib: number): string {
  return mib < MIB_PER_GIB ? `${Math.round(mib)} MiB` : `${(mib / MIB_PER_GIB).toFixed(1)} GiB`;
}
