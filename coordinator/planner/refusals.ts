import type { MemoryReport } from "../../schema/host-report.ts";
import { describeDuration } from "../../schema/reasons.ts";
import type { Refusal } from "./contract.ts";
import type { Lane } from "./lane.ts";
import { covers, Ledger, usableMib } from "./ledger.ts";

const MIN_RETRY_MS = 1000;
/** For obstacles that only a person or another program can remove, so that there is nothing to estimate from. */
const BLOCKED_RETRY_MS = 30_000;

export const HOST_OFFLINE: Refusal = {
  code: "host_offline",
  message: "The host that serves this model is offline. Try again shortly.",
  retryAfterMs: 5000,
};

export const HOST_DRAINING: Refusal = {
  code: "host_draining",
  message: "The host that serves this model is being drained. Try again later.",
  retryAfterMs: BLOCKED_RETRY_MS,
};

export const HOST_LEAVING: Refusal = {
  code: "host_draining",
  message: "The host that serves this model is shutting down. Try again shortly.",
  retryAfterMs: HOST_OFFLINE.retryAfterMs,
};

export function barred(lane: Lane): Refusal {
  const message = `${lane.model} may not run on this host, by its selector, its max_replicas or the host's allowed models.`;
  return { code: "model_barred", message, retryAfterMs: BLOCKED_RETRY_MS };
}

/** The edge takes the request elsewhere, so a consumer sees this only if that fails too. */
export function soonerElsewhere(lane: Lane, code: "outbid" | "moved", expectedWaitMs: number): Refusal {
  const message = `The request would wait about ${describeDuration(expectedWaitMs)} for ${lane.model}. Try again later.`;
  return { code, message, retryAfterMs: expectedWaitMs };
}

export function notFound(model: string): Refusal {
  return { code: "model_not_found", message: `This host does not serve ${model}.`, retryAfterMs: null };
}

export function queueFull(lane: Lane, expectedWaitMs: number | null): Refusal {
  return {
    code: "queue_full",
    message: `The queue for ${lane.model} is full. Try again later, or send fewer requests at once.`,
    retryAfterMs: Math.max(MIN_RETRY_MS, Math.ceil(expectedWaitMs ?? BLOCKED_RETRY_MS)),
  };
}

export function waitExceeded(lane: Lane, waitedMs: number, expectedWaitMs: number | null): Refusal {
  const { status, detail } = lane.deployment;
  let why = lane.ready ? "is busy" : "is waiting for memory";
  if (lane.state === "starting" || lane.state === "waking") why = "is still loading";
  if (status === "preparing") why = `is still being prepared${detail ? ` (${detail})` : ""}`;
  return {
    code: "wait_exceeded",
    message: `The request waited ${describeDuration(waitedMs)} and ${lane.model} ${why}. Try again later.`,
    retryAfterMs: Math.max(MIN_RETRY_MS, Math.ceil(expectedWaitMs ?? BLOCKED_RETRY_MS)),
  };
}

export function laneFailed(lane: Lane, nowMs: number): Refusal {
  return {
    code: "lane_failed",
    message: `${lane.model} failed to load: ${lane.failure?.cause}`,
    retryAfterMs: Math.max(MIN_RETRY_MS, Math.ceil(lane.coolUntilMs - nowMs)),
  };
}

export function preparationFailed(lane: Lane): Refusal {
  const message = `${lane.model} could not be prepared: ${lane.deployment.detail ?? "the host gave no cause"}`;
  return { code: "lane_failed", message, retryAfterMs: null };
}

const mib = (amount: number) => `${Math.max(0, Math.round(amount))} MiB`;

/** The largest lane that could span `gpus` devices, since its shares are equal. */
function largestLaneMib(deviceMib: number[], gpus: number, limitMib: number): number {
  return Math.min((deviceMib.sort((a, b) => b - a)[gpus - 1] ?? 0) * gpus, limitMib);
}

/** Why no eviction could make room for the lane, or null if one could. */
export function misfit(lane: Lane, memory: MemoryReport, lanes: Iterable<Lane>): Refusal | null {
  const { gpus, footprint } = lane.deployment;
  const refusal = (message: string, retryAfterMs: number | null): Refusal => ({
    code: "never_fits",
    message: `${lane.model} needs ${message}`,
    retryAfterMs,
  });
  if (gpus > memory.devices.length) return refusal(`${gpus} GPUs, and its host has ${memory.devices.length}.`, null);

  const needs = `${mib(footprint.awake_mib)}${gpus > 1 ? ` over ${gpus} GPUs` : ""}`;
  const mostMib = largestLaneMib(memory.devices.map(usableMib), gpus, memory.limit_mib ?? Infinity);
  if (!covers(mostMib, footprint.awake_mib)) {
    const cure = mostMib === memory.limit_mib ? "Raise the host's memory_limit" : "Give it more memory or more GPUs";
    return refusal(`${needs}, and its host can lend at most ${mib(mostMib)}. ${cure}, or use a smaller model.`, null);
  }

  const roomMib = (ledger: Ledger) =>
    largestLaneMib(
      ledger.deviceIds.map((id) => ledger.freeMib(id)),
      gpus,
      ledger.limitFreeMib,
    );
  const besideProgramsMib = roomMib(new Ledger(memory, [], () => 0));
  if (!covers(besideProgramsMib, footprint.awake_mib)) {
    const message = `${needs}, and other programs on its host leave ${mib(besideProgramsMib)}. It will fit once they free memory.`;
    return refusal(message, BLOCKED_RETRY_MS);
  }

  const rival = lane.apart.find((other) => other.pinned && other.awake);
  if (rival) return refusal(`a host without ${rival.model}, which is pinned on this one. Unpin it.`, BLOCKED_RETRY_MS);

  const pinned = [...lanes].filter((other) => other !== lane && other.pinned && other.hasProcess);
  const besidePinnedMib = roomMib(new Ledger(memory, pinned, (other) => other.deployment.footprint.awake_mib));
  if (covers(besidePinnedMib, footprint.awake_mib)) return null;
  const names = pinned.map((other) => other.model).join(", ");
  return refusal(`${needs}, and pinned models (${names}) leave ${mib(besidePinnedMib)}. Unpin one.`, BLOCKED_RETRY_MS);
}
