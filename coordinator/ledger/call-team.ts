import { type Bindings, teamOf } from "../bindings.ts";
import { withDeadline } from "./deadline.ts";
import type { Team } from "./team.ts";

const CALL_LIMIT_MS = 2000;

/** Every method of a team may be repeated, so a call that fails is made once more, unless the team is overloaded. */
export function callTeam<T>(
  bindings: Bindings,
  teamId: string,
  call: (team: DurableObjectStub<Team>) => Promise<T>,
  limitMs = CALL_LIMIT_MS,
): Promise<T> {
  const retry = (error: { overloaded?: boolean }): Promise<T> =>
    error.overloaded ? Promise.reject(error) : call(teamOf(bindings, teamId));
  return withDeadline(call(teamOf(bindings, teamId)).catch(retry), limitMs);
}
