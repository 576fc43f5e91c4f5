import { createHash, randomBytes } from "node:crypto";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { is } from "drizzle-orm";
import { getTableConfig, SQLiteTable } from "drizzle-orm/sqlite-core";
import { afterAll, beforeAll, expect, test } from "vitest";
import * as tables from "../../schema/tables.ts";
import { BareEdge, SECOND_ISOLATE } from "../harness/bare-edge.ts";
import { outcomeOf, PASSWORD } from "../harness/people.ts";
import { CHECKOUT } from "../harness/run-laneway.ts";

const edge = new BareEdge();
const AT = Date.now() - 3_600_000;

const secret = (kind: string) => `lw_${kind}_${randomBytes(24).toString("hex")}`;
const hash = (text: string) => createHash("sha256").update(text).digest("hex");
const id = (prefix: string, index: number) =>
  `${prefix}_${AT.toString(16).padStart(12, "0")}${String(index).padStart(16, "0")}`;
const use = (key: string) => outcomeOf(edge.call("GET", "/v1/models", undefined, key));

async function cookieOfNew(email: string): Promise<{ cookie: string; origin: string }> {
  const { token } = await edge.admin("POST", "/invitations", { email });
  const accepted = await edge.call("POST", "/admin/v1/invitations/accept", { token, password: PASSWORD }, null);
  return { cookie: accepted.headers.get("set-cookie")!.split(";")[0]!, origin: edge.url };
}

beforeAll(() => edge.start());
afterAll(() => edge.stop());

test("a database from before people and teams opens whole", async () => {
  const [live, revoked, token] = [secret("key"), secret("key"), secret("join")];
  const decision = JSON.stringify({
    policy: "default",
    privacy: "any",
    candidates: [],
    omitted: 0,
    correction_changed: false,
  });
  await edge.sql(
    "create table migrations (name text primary key, applied_at integer)",
    ...["0000_start", "0001_routing"].flatMap((name) => [
      ...readFileSync(join(CHECKOUT, `schema/migrations/${name}.sql`), "utf8").split("--> statement-breakpoint"),
      `insert into migrations values ('${name}', ${AT})`,
    ]),
    `insert into api_keys values
      ('${id("key", 1)}', 'live', '${hash(live)}', 'abcd', '["small"]', 'high', ${AT}, null, 'local', null),
      ('${id("key", 2)}', 'revoked', '${hash(revoked)}', 'abcd', null, 'normal', ${AT}, ${AT}, 'any', null)`,
    `insert into providers values
      ('${id("host", 1)}', 'gpu-1', 'host', '${hash(secret("host"))}', ${AT}, '{"labels":{"site":"lab"}}', null, null)`,
    `insert into join_tokens values ('${id("join", 1)}', '${hash(token)}', 1, ${AT}, ${Date.now() + 3_600_000})`,
    `insert into models values ('small', '{"aliases":["tiny"]}')`,
    `insert into requests values
      ('${id("req", 1)}', ${AT}, '${id("key", 1)}', 'tiny', 'small', 'gpu-1', 200, null, 7, 5, 1, 20, '${decision}', '[]')`,
  );

  expect([await use(live), await use(revoked)]).toEqual(["200", "401 invalid_api_key"]);
  expect(await edge.admin("GET", `/keys/${id("key", 1)}`)).toMatchObject({
    ...{ name: "live", models: ["small"], max_priority: "high", privacy: "local" },
    ...{ team_id: "team_default", user_id: null, routes: null, limits: null, expires_at: null },
  });
  expect((await edge.admin("GET", "/teams")).data).toMatchObject([{ id: "team_default", keep_content: false }]);
  expect((await edge.admin("GET", "/providers")).data).toMatchObject([
    { name: "gpu-1", status: "offline", labels: { site: "lab" } },
  ]);
  expect((await edge.admin("GET", "/models/small")).aliases).toEqual(["tiny"]);
  expect((await edge.admin("GET", "/requests")).data).toMatchObject([
    { id: id("req", 1), key_id: id("key", 1), model: "small", status: 200, prompt_tokens: 7, completion_tokens: 5 },
  ]);
  expect((await edge.call("POST", "/agent/v1/join", { name: "gpu-2" }, token)).status).toBe(201);
});

test("the migrations make the columns that the tables declare", async () => {
  const declared = Object.values(tables)
    .filter((table) => is(table, SQLiteTable))
    .map(getTableConfig);
  expect(declared.length).toBeGreaterThan(10);
  for (const { name, columns } of declared) {
    const made = await edge.sql(`pragma table_info(${name})`);
    expect([name, made.map((column) => column.name).sort()]).toEqual([
      name,
      columns.map((column) => column.name).sort(),
    ]);
  }
});

test("a flood of guessed keys and cookies costs few reads, and shuts out no key that is right or new", async () => {
  const [{ key }, person] = [
    await edge.admin("POST", "/keys", { name: "unused" }),
    await cookieOfNew("ada@example.org"),
  ];
  const me = (headers: object) => outcomeOf(edge.call("GET", "/admin/v1/me", undefined, null, headers));
  const [before, startedAt] = [await edge.database("up"), Date.now()];
  const guesses = Array.from({ length: 300 }, () => [
    use(secret("key")),
    me({ cookie: `laneway_session=${secret("session")}` }),
  ]);
  const honest = [use(key), me(person), edge.admin("POST", "/keys", { name: "new" }).then((made) => use(made.key))];
  expect(new Set(await Promise.all(guesses.flat()))).toEqual(new Set(["401 invalid_api_key", "401 session_ended"]));
  expect(await Promise.all(honest)).toEqual(["200", "200", "200"]);
  // Each of the two kinds may read 20 times at once, and then 9 times a second. The honest calls need about 10.
  const allowed = 2 * (20 + 9 * Math.ceil((Date.now() - startedAt) / 1000)) + 10;
  expect((await edge.database("up")) - before).toBeLessThanOrEqual(allowed);
});

test("two isolates share one count of a limit", async () => {
  const { key } = await edge.admin("POST", "/keys", { name: "shared", limits: { requests_per_minute: 2 } });
  const body = { model: "none", messages: [{ role: "user", content: "Hello" }] };
  const calls = [{}, SECOND_ISOLATE, {}, SECOND_ISOLATE].map((headers) =>
    edge.call("POST", "/v1/chat/completions", body, key, headers),
  );
  expect((await Promise.all(calls)).map(({ status }) => status).sort()).toEqual([404, 404, 429, 429]);
});

test("a change whose audit entry cannot be written is not made", async () => {
  await edge.sql("alter table audit_entries rename to elsewhere");
  expect(await outcomeOf(edge.call("POST", "/admin/v1/teams", { name: "unrecorded" }))).toBe("500 internal_error");
  await edge.sql("alter table elsewhere rename to audit_entries");
  expect((await edge.admin("GET", "/teams")).data).toHaveLength(1);
});

test("the audit log sheds old entries, and a member can neither flood it nor be kept signed in by it", async () => {
  const headers = await cookieOfNew("busy@example.org");
  const call = (method: string, path: string, body?: unknown) =>
    edge.call(method, `/admin/v1${path}`, body, null, headers);
  const { id: actorId } = await (await call("GET", "/me")).json();
  const entries = (count: number, idSql: string) =>
    `with recursive n(i) as (select 1 union all select i + 1 from n where i < ${count})
     insert into audit_entries select ${idSql}, 0, '${actorId}', '', '', '', null, '{}', 'done', '' from n`;
  await edge.sql(entries(998, `'${id("audit", 0)}' || i`), entries(1, "'audit_000000000001'"));
  expect(await outcomeOf(call("POST", "/keys", { name: "the last" }))).toBe("201");
  expect(await outcomeOf(call("POST", "/keys", { name: "one more" }))).toBe("429 too_many_changes");
  expect(await edge.sql("select id from audit_entries where id = 'audit_000000000001'")).toEqual([]);
  expect(await outcomeOf(call("POST", "/sign-out"))).toBe("200");
});

test("a session ends at its expiry", async () => {
  const headers = await cookieOfNew("late@example.org");
  await edge.sql(`update sessions set expires_at = ${Date.now() - 1}`);
  expect(await outcomeOf(edge.call("GET", "/admin/v1/me", undefined, null, headers))).toBe("401 session_ended");
});
