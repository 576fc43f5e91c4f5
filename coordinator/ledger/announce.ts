import { log } from "../../schema/log.ts";
import type { Bindings } from "../bindings.ts";
import type { StoredRecord } from "./entries.ts";

/** Tells the process's log of a request that went wrong, and of the others if it is asked to. */
export function announce(record: StoredRecord, { LANEWAY_LOG_REQUESTS }: Bindings): void {
  const { id: request_id, status, outcome, error, key_id, team_id, model, provider, duration_ms } = record;
  if (outcome === "ok" && LANEWAY_LOG_REQUESTS !== "1") return;
  const level = outcome === "failed" ? "error" : outcome === "ok" || outcome === "cancelled" ? "info" : "warn";
  const fields = { request_id, status, error, key_id, team_id, model, provider, duration_ms };
  log(level, outcome === "ok" ? "request" : "request failed", fields);
}
