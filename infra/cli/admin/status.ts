import type { Command } from "commander";
import { formatBytes } from "../../../agent/index.ts";
import {
  type CloudItem,
  type DeploymentStatus,
  type HostItem,
  type LaneStatus,
  type ProviderItem,
  providerItem,
} from "../../../schema/admin.ts";
import type { DeviceReport } from "../../../schema/host-report.ts";
import { shellWord } from "../../../schema/install.ts";
import { formatSize, printJson, printLine, printTable } from "../terminal-text.ts";
import { adminCommand, connect, type ListOptions } from "./connection.ts";

export const NO_HOSTS = "No host has joined yet. To add one, run: laneway join-token";

export function statusCommand(): Command {
  return adminCommand("status", "show providers, their devices and their models")
    .option("--json", "print the providers as JSON")
    .action(async (options: ListOptions) => {
      const providers = await connect(options).list("/admin/v1/providers", providerItem);
      if (options.json) return printJson(providers);
      if (providers.length === 0) return printLine(NO_HOSTS);
      for (const [index, provider] of providers.entries()) {
        if (index > 0) printLine("");
        printProvider(provider);
      }
    });
}

export function printProvider(provider: ProviderItem): void {
  printLine(`${provider.name}  ${provider.status}  ${provider.id}`);
  if (provider.kind === "host") {
    printHost(provider);
    for (const line of concerns(provider)) printLine(`  ${line}`);
  } else printCloud(provider);
}

/** What is under way on a host, or wants someone's attention. */
function* concerns({
  name,
  status,
  allowed_models,
  care,
  assignments,
  lanes,
  deployments,
}: HostItem): Iterable<string> {
  if (status === "pending") yield `It waits for: laneway hosts approve ${shellWord(name)}`;
  if (allowed_models) yield `may serve: ${allowed_models.join(", ") || "nothing"}`;
  if (care?.config_error) yield `its config was not taken up: ${care.config_error}`;
  for (const { model, done_bytes, total_bytes, bytes_per_second, seconds_left } of care?.downloads ?? []) {
    const total = total_bytes === null ? "" : ` of ${formatBytes(total_bytes)}`;
    const speed = bytes_per_second === null ? "" : `, ${formatBytes(bytes_per_second)}/s`;
    yield `downloading ${model}: ${formatBytes(done_bytes)}${total}${speed}${seconds_left === null ? "" : `, ${seconds_left} s left`}`;
  }
  for (const each of assignments) yield `assigned ${each.name}: ${each.state}${each.detail ? `; ${each.detail}` : ""}`;
  const failures = new Map(
    [...deployments, ...lanes].flatMap(({ model, failure }) => (failure ? [[model, failure]] : [])),
  );
  for (const [model, { advice }] of failures) yield `${model} failed: ${advice}`;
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
