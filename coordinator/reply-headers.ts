import { EVENT_STREAM } from "../schema/sse.ts";
import type { HeadMessage } from "../schema/tunnel/messages.ts";

export interface Provenance {
  requestId: string;
  provider: string;
  model: string;
  arrivedAt: number;
  /** When the engine or cloud was called. Null if it never was. */
  startedAt: number | null;
}

/** Who answered, and how soon. Hosts and clouds say it alike. */
export function provenanceHeaders({
  requestId,
  provider,
  model,
  arrivedAt,
  startedAt,
}: Provenance): Record<string, string> {
  const now = Date.now();
  return {
    "x-request-id": requestId,
    "x-laneway-provider": headerText(provider),
    "x-laneway-model": headerText(model),
    "server-timing": `queue;dur=${(startedAt ?? now) - arrivedAt}, engine;dur=${now - (startedAt ?? now)}`,
  };
}

export function replyHeaders(head: HeadMessage, provenance: Provenance): Record<string, string> {
  const headers = provenanceHeaders(provenance);
  headers["content-type"] = head.content_type;
  headers["cache-control"] = "no-store";
  headers["x-content-type-options"] = "nosniff";
  // Tells nginx and its kin not to hold tokens back.
  if (head.content_type === EVENT_STREAM) headers["x-accel-buffering"] = "no";
  if (head.retry_after_s !== undefined) headers["retry-after"] = String(head.retry_after_s);
  return headers;
}

function headerText(name: string): string {
  return name.replace(/[^ -$&-~]+/g, encodeURIComponent);
}
