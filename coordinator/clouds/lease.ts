import type { CloudSettings } from "../../schema/catalogue.ts";
import type { Closure, Permit } from "./gate.ts";

// What a cloud's coordinator tells the Worker. It is plain data, since an error loses its class over RPC.

/** All that a Worker needs to reach one model with one key. */
export interface CloudTarget extends Pick<CloudSettings, "base_url" | "api" | "api_version" | "compatibility"> {
  upstreamModel: string;
  key: string | null;
  headers: Record<string, string>;
}

export interface Receipt extends Permit {
  /** Of the settings that it was given under. A report from before a reload is about other keys. */
  generation: string;
}

export interface Lease {
  target: CloudTarget;
  receipt: Receipt;
}

export interface Refusal {
  status: number;
  code: string;
  message: string;
  retryAfterMs: number | null;
}

const CLOSURES = {
  rate_limited: [429, "cloud_rate_limited", "has reached its rate limit on every key that works"],
  circuit_open: [503, "cloud_circuit_open", "has failed several times in a row, and is being left to recover"],
  keys_refused: [503, "cloud_keys_refused", "has refused all its keys. An admin must test or replace them"],
} as const;

export function refusalFor(name: string, { cause, until }: Closure, now: number): Refusal {
  const [status, code, what] = CLOSURES[cause];
  return { status, code, message: `The cloud "${name}" ${what}.`, retryAfterMs: until - now };
}

export function unavailable(message: string): Refusal {
  return { status: 503, code: "cloud_unavailable", message, retryAfterMs: null };
}

export function targetFor(
  { base_url, api, api_version, compatibility }: CloudSettings,
  model: CloudSettings["models"][number],
  secrets: Pick<CloudTarget, "key" | "headers">,
): CloudTarget {
  return { base_url, api, api_version, compatibility, upstreamModel: model.upstream_model ?? model.name, ...secrets };
}
