import { and, eq, gt, inArray, isNotNull, isNull } from "drizzle-orm";
import { Hono } from "hono";
import { callTeam, type Standing, WHOLE_TEAM } from "../../coordinator/index.ts";
import { ApiError } from "../../schema/api-error.ts";
import type { Limits } from "../../schema/limits.ts";
import { listed } from "../../schema/read-sessions.ts";
import { apiKeys, teams } from "../../schema/tables.ts";
import { type BudgetItem, budgetItem, budgetQuery, type LimitUse } from "../../schema/usage.ts";
import { isoTime, pageOf, pageSchema } from "../admin/paging.ts";
import { adminRoute, EVERYONE } from "../admin/route.ts";
import type { EdgeBindings, EdgeEnv } from "../env.ts";
import { openDatabase } from "../storage/database.ts";

export const budgetRoutes = new Hono<EdgeEnv>();

type Owner = Omit<BudgetItem, "limits"> & { limits: Limits | null };

adminRoute(
  budgetRoutes,
  {
    method: "GET",
    path: "/admin/v1/budgets",
    summary: "List the limits of keys and teams, with their present use",
    roles: EVERYONE,
    query: budgetQuery,
    reply: pageSchema(budgetItem),
  },
  async (c, { actor, query: { team, limit, cursor = "" } }) => {
    const db = await openDatabase(c.env);
    const admin = actor.role === "admin";
    const teamRows = db
      .select({ id: teams.id, name: teams.name, team_id: teams.id, limits: teams.limits })
      .from(teams)
      .where(
        and(
          ...[isNotNull(teams.limits), gt(teams.id, cursor), team ? eq(teams.id, team) : undefined],
          admin ? undefined : inArray(teams.id, listed(actor.teamIds)),
        ),
      );
    const keyRows = db
      .select({ id: apiKeys.id, name: apiKeys.name, team_id: apiKeys.teamId, limits: apiKeys.limits })
      .from(apiKeys)
      .where(
        and(
          ...[isNotNull(apiKeys.limits), gt(apiKeys.id, cursor), team ? eq(apiKeys.teamId, team) : undefined],
          isNull(apiKeys.revokedAt),
          admin ? undefined : eq(apiKeys.userId, actor.userId ?? ""),
        ),
      );
    // In the order of ids, in which keys come before teams.
    const owners: Owner[] = [
      ...(await keyRows.orderBy(apiKeys.id).limit(limit + 1)).map((row) => ({ kind: "key" as const, ...row })),
      ...(await teamRows.orderBy(teams.id).limit(limit + 1)).map((row) => ({ kind: "team" as const, ...row })),
    ];
    const { data, next_cursor } = pageOf(owners, limit);
    const byTeam = [...Map.groupBy(data, ({ team_id }) => team_id)];
    const items = await Promise.all(byTeam.map(([teamId, own]) => withUse(c.env, teamId, own)));
    return { data: items.flat().sort((a, b) => (a.id < b.id ? -1 : 1)), next_cursor };
  },
);

async function withUse(bindings: EdgeBindings, teamId: string, owners: Owner[]): Promise<BudgetItem[]> {
  const asked = owners.map(({ kind, id, limits }): [string, Limits] => [
    kind === "team" ? WHOLE_TEAM : id,
    limits ?? {},
  ]);
  const standings = await callTeam<Standing[][]>(bindings, teamId, (team) => team.standings(asked)).catch(() => {
    const message = `The use of ${teamId} could not be read. Try again.`;
    throw new ApiError(503, "limits_unavailable", message, { retryAfterMs: 1000 });
  });
  return owners.map((owner, index) => ({ ...owner, limits: (standings[index] ?? []).map(useOf) }));
}

function useOf({ name, limit, used, reserved, resetsAt }: Standing): LimitUse {
  return { name, limit, used, reserved, resets_at: resetsAt === null ? null : isoTime(resetsAt) };
}
