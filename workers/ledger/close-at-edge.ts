import { announce, callTeam, closingOf, type Rejection } from "../../coordinator/index.ts";
import { messageOf } from "../../schema/failure.ts";
import { log } from "../../schema/log.ts";
import type { Outcome, RecordDraft } from "../../schema/request-record.ts";
import type { EdgeContext } from "../env.ts";
import { logAtEdge } from "./edge-log.ts";

/** What `Ledger.add` is to a coordinator. A promise, which never rejects, is one that the reply's end must wait for. */
export function closeAtEdge(c: EdgeContext, draft: RecordDraft, end: Outcome | Rejection): Promise<void> | undefined {
  const { team: teamId, hold } = draft.terms;
  const { record, reply, settlement } = closingOf(draft, end, Date.now());
  announce(record, c.env);
  const write = (): void => {
    if (reply) logAtEdge(c, teamId, reply);
    logAtEdge(c, teamId, record);
  };
  if (!settlement) {
    write();
    return undefined;
  }
  const settled = callTeam(c.env, teamId, (team) => team.settle([settlement], []))
    .catch((error) => log("error", "could not settle with a team", { team_id: teamId, error: messageOf(error) }))
    .then(write);
  c.executionCtx.waitUntil(settled);
  return hold === "urgent" ? settled : undefined;
}
