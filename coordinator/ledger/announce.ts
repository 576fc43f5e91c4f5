import type { FailedAttempt } from "../../schema/decision.ts";
import { log } from "../../schema/log.ts";
import type { Bindings } from "../bindings.ts";
import type { StoredRecord } from "./entries.ts";
import { unquoted } from "./unquoted.ts";

/** Tells the process's log of a request that went wrong, and of the others if it is asked to. */
export function announce(record: StoredRecord, { LANEWAY_LOG_REQUESTS }: Bindings): void {
  const { id: request_id, status, outcome, error, key_id, team_id, model, provider, duration_ms } = record;
  if (outcome === "ok" && LANEWAY_LOG_REQUESTS !== "1") return;
  const level = outcome === "failed" ? "error" : outcome === "ok" || outcome === "cancelled" ? "info" : "warn";
  // When every provider fails, the record has none of its own.
  const attempts: FailedAttempt[] = JSON.parse(record.attempts);
  const tried = attempts.map((each) => `${each.provider}: ${each.cause}`).join(", ") || undefined;
  // A team that keeps its prompts keeps them in the database only.
  const fields = { request_id, status, error: error && unquoted(error), key_id, team_id, model, provider, tried };
  log(level, outcome === "ok" ? "request" : "request failed", { ...fields, duration_ms });
}
