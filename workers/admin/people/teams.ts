import { and, asc, eq, getTableColumns, gt, inArray, type SQL, sql } from "drizzle-orm";
import type { DrizzleD1Database } from "drizzle-orm/d1";
import { Hono } from "hono";
import type { z } from "zod";
import {
  type Actor,
  createTeam,
  DEFAULT_TEAM,
  MAX_TEAMS_EACH,
  patchTeam,
  type TeamItem,
  teamItem,
  teamQuery,
} from "../../../schema/access.ts";
import { ApiError } from "../../../schema/api-error.ts";
import { listed } from "../../../schema/read-sessions.ts";
import { apiKeys, memberships, teams, users } from "../../../schema/tables.ts";
import { forgetCallers } from "../../auth/callers.ts";
import type { EdgeEnv } from "../../env.ts";
import { type Condition, commit, type Step } from "../../storage/commit.ts";
import { openDatabase } from "../../storage/database.ts";
import { newId } from "../../storage/ids.ts";
import { limitsOrNull } from "../keys/terms.ts";
import { isoTime, pageOf, pageSchema } from "../paging.ts";
import { ADMINS, adminRoute, EVERYONE } from "../route.ts";
import { allExist, endWhatLapsed } from "./standing.ts";

const ALL = "/admin/v1/teams";
const ONE = { path: `${ALL}/:id`, reply: teamItem };

export const teamRoutes = new Hono<EdgeEnv>();

adminRoute(
  teamRoutes,
  { method: "GET", path: ALL, summary: "List teams", roles: EVERYONE, query: teamQuery, reply: pageSchema(teamItem) },
  async (c, { actor, query: { limit, cursor } }) => {
    const after = cursor ? gt(teams.id, cursor) : undefined;
    return pageOf(await readTeams(await openDatabase(c.env), actor, after, limit + 1), limit);
  },
);

adminRoute(teamRoutes, { ...ONE, method: "GET", summary: "Show a team", roles: EVERYONE }, async (c, { actor }) =>
  findTeam(await openDatabase(c.env), actor, c.req.param("id")),
);

adminRoute(
  teamRoutes,
  { method: "POST", path: ALL, summary: "Make a team", roles: ADMINS, body: createTeam, reply: teamItem, status: 201 },
  async (c, { actor, body }) => {
    const db = await openDatabase(c.env);
    const id = newId("team");
    await commit(db, [db.insert(teams).values({ id, name: id, createdAt: Date.now() }), ...edit(db, id, body)]);
    return await findTeam(db, actor, id);
  },
);

adminRoute(
  teamRoutes,
  { ...ONE, method: "PATCH", summary: "Change a team", roles: ADMINS, body: patchTeam },
  async (c, { actor, body }) => {
    const db = await openDatabase(c.env);
    const id = c.req.param("id") ?? "";
    const exists = { holds: sql`exists (select 1 from ${teams} where id = ${id})`, otherwise: noSuchTeam() };
    await commit(db, [exists, ...edit(db, id, body)]);
    forgetCallers(({ teamId }) => teamId === id);
    return await findTeam(db, actor, id);
  },
);

adminRoute(teamRoutes, { ...ONE, method: "DELETE", summary: "Remove a team", roles: ADMINS }, async (c, { actor }) => {
  const db = await openDatabase(c.env);
  const team = await findTeam(db, actor, c.req.param("id"));
  if (team.id === DEFAULT_TEAM) throw new ApiError(409, "default_team", "The default team cannot be removed.");
  const message = `The team still has keys. Revoke them first: GET /admin/v1/keys?team_id=${team.id} lists them.`;
  await commit(db, [
    {
      holds: sql`not exists (select 1 from ${apiKeys} where team_id = ${team.id} and revoked_at is null)`,
      otherwise: new ApiError(409, "team_in_use", message),
    },
    db.delete(memberships).where(eq(memberships.teamId, team.id)),
    db.delete(teams).where(eq(teams.id, team.id)),
  ]);
  return team;
});

function edit(db: DrizzleD1Database, id: string, patch: z.infer<typeof patchTeam>): Step[] {
  const { name, limits, keep_content: keepContent, member_ids: memberIds } = patch;
  const set = { id, name, keepContent, limits: limitsOrNull(limits) };
  const steps = [
    ...(name === undefined ? [] : [nameIsFree(name, id)]),
    db.update(teams).set(set).where(eq(teams.id, id)),
  ];
  if (!memberIds) return steps;
  const crowded = `Invalid "member_ids": a person may be in at most ${MAX_TEAMS_EACH} teams.`;
  return [
    ...steps,
    allExist(users, memberIds, "member_ids"),
    db.delete(memberships).where(eq(memberships.teamId, id)),
    db.insert(memberships).select(sql`select id, ${id} from ${users} where id in ${listed(memberIds)}`),
    {
      holds: sql`not exists (select 1 from ${memberships} where user_id in ${listed(memberIds)}
        group by user_id having count(*) > ${MAX_TEAMS_EACH})`,
      otherwise: new ApiError(400, "invalid_value", crowded, { param: "member_ids" }),
    },
    ...endWhatLapsed(db, eq(apiKeys.teamId, id)),
  ];
}

function nameIsFree(name: string, id: string): Condition {
  return {
    holds: sql`not exists (select 1 from ${teams} where name = ${name} and id <> ${id})`,
    otherwise: new ApiError(409, "name_taken", "Another team has that name. Choose another.", { param: "name" }),
  };
}

async function findTeam(db: DrizzleD1Database, actor: Actor, id = ""): Promise<TeamItem> {
  const [team] = await readTeams(db, actor, eq(teams.id, id), 1);
  if (team) return team;
  throw noSuchTeam();
}

async function readTeams(
  db: DrizzleD1Database,
  actor: Actor,
  which: SQL | undefined,
  limit: number,
): Promise<TeamItem[]> {
  const members: SQL<TeamItem["members"]> = sql`(
    select json_group_array(json_object('id', users.id, 'name', users.name))
    from ${memberships} join ${users} on users.id = user_id where team_id = teams.id)`.mapWith(JSON.parse);
  const rows = await db
    .select({ ...getTableColumns(teams), members })
    .from(teams)
    .where(and(which, actor.role === "admin" ? undefined : inArray(teams.id, listed(actor.teamIds))))
    .orderBy(asc(teams.id))
    .limit(limit);
  return rows.map(({ keepContent, createdAt, ...team }) => ({
    ...team,
    keep_content: keepContent,
    created_at: isoTime(createdAt),
  }));
}

function noSuchTeam(): ApiError {
  return new ApiError(404, "team_not_found", "No team of yours has that id. GET /admin/v1/teams lists them.");
}
