import { once } from "node:events";
import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import WebSocket from "ws";
import type { AuditItem } from "../../schema/access.ts";
import { Fleet } from "../harness/fleet.ts";
import { addPerson, addTeam, Browser, outcomeOf, PASSWORD } from "../harness/people.ts";

const fleet = new Fleet({ LANEWAY_TRUST_PROXY: "1" });
let root: Browser;

const as = (browser: Browser, method: string, path: string, body?: unknown, headers?: Record<string, string>) =>
  outcomeOf(browser.call(method, `/admin/v1${path}`, body, { headers }));
const byKey = (method: string, path: string, body?: unknown) => outcomeOf(fleet.call(method, `/admin/v1${path}`, body));
const signIn = (name: string, password = PASSWORD, headers?: Record<string, string>, browser = new Browser(fleet)) =>
  as(browser, "POST", "/sign-in", { email: `${name}@example.org`, password }, headers);
const accept = (token: string, fields: object = {}, browser = new Browser(fleet)) =>
  as(browser, "POST", "/invitations/accept", { token, password: PASSWORD, ...fields });
const use = (key: string) => outcomeOf(fleet.call("GET", "/v1/models", undefined, { key }));
const tally = (outcomes: string[]) =>
  Object.fromEntries([...Map.groupBy(outcomes, String)].map(([outcome, all]) => [outcome, all.length]));

beforeAll(() => fleet.start());
afterAll(() => fleet.stop());

test("the first admin comes from the admin key's latest link, once, and never by arriving first", async () => {
  root = new Browser(fleet);
  expect(await root.admin("GET", "/sign-in")).toEqual({ needs_setup: true, oidc: null, me: null });
  expect(await as(root, "POST", "/setup-link")).toBe("401 missing_api_key");
  expect(await signIn("root")).toBe("401 wrong_password");
  const earlier = await fleet.admin("POST", "/setup-link");
  const { token, path } = await fleet.admin("POST", "/setup-link");
  expect(path).toBe(`/setup#${token}`);
  expect(await accept(earlier.token, { email: "root@example.org" })).toBe("400 invalid_invitation token");
  expect(await accept(token)).toBe("400 missing_required_parameter email");
  expect(await accept(token, { email: "root@example.org", password: "short" })).toBe("400 invalid_value password");
  root.me = await root.admin("POST", "/invitations/accept", { token, email: "Root@Example.org", password: PASSWORD });
  expect(root.me).toMatchObject({ role: "admin", email: "root@example.org", teams: [{ id: "team_default" }] });
  expect(await accept(token, { email: "second@example.org" })).toBe("400 invalid_invitation token");
  expect(await byKey("POST", "/setup-link")).toBe("409 already_set_up");
  expect(await root.admin("GET", "/sign-in")).toEqual({ needs_setup: false, oidc: null, me: root.me });
});

describe("an invitation", () => {
  test("admits one person, with its role and no other, however many try at once", async () => {
    const { token } = await root.admin("POST", "/invitations", { email: "racer@example.org", role: "host_owner" });
    expect(await new Browser(fleet).admin("POST", "/invitations/preview", { token })).toMatchObject({ kind: "invite" });
    expect(await accept(token, { role: "admin" })).toBe("400 unknown_parameter role");
    expect(await accept(token, { email: "other@example.org" })).toBe("400 invalid_value email");
    const outcomes = await Promise.all([1, 2, 3].map(() => accept(token)));
    expect(tally(outcomes)).toEqual({ 200: 1, "400 invalid_invitation token": 2 });
    expect((await root.admin("GET", "/users")).data.at(-1)).toMatchObject({ role: "host_owner", has_password: true });
    expect(await byKey("POST", "/invitations", { email: "RACER@example.org" })).toBe("409 account_exists email");
  });

  test("expires, can be withdrawn, and goes with the admin who made it", async () => {
    const preview = (token: string) => as(new Browser(fleet), "POST", "/invitations/preview", { token });
    const brief = await root.admin("POST", "/invitations", { email: "brief@example.org", expires_in_s: 1 });
    const withdrawn = await root.admin("POST", "/invitations", { email: "withdrawn@example.org" });
    await root.admin("DELETE", `/invitations/${withdrawn.id}`);
    const leaver = await addPerson(fleet, "leaver", "admin");
    const planted = await leaver.admin("POST", "/invitations", { email: "friend@example.org", role: "admin" });
    await root.admin("PATCH", `/users/${leaver.me.id}`, { role: "member" });
    expect(await as(leaver, "GET", "/users")).toBe("403 role_required");
    for (const { token } of [withdrawn, planted, brief]) {
      await expect.poll(() => preview(token)).toBe("400 invalid_invitation token");
    }
  });
});

describe("a session", () => {
  test("is an HttpOnly cookie, which is Secure for a page behind a proxy that hides the name and the scheme", async () => {
    const cookieFor = async (headers: Record<string, string>) => {
      const body = { admin_key: fleet.edge.adminKey };
      return (await new Browser(fleet).call("POST", "/admin/v1/sign-in/admin-key", body, { headers })).headers.get(
        "set-cookie",
      );
    };
    expect(await cookieFor({})).toMatch(/^laneway_session=\w+; Max-Age=43200; Path=\/; HttpOnly; SameSite=Strict$/);
    const origin = "https://llm.example.org";
    const secure = await cookieFor({ origin, "sec-fetch-site": "same-origin" });
    expect(secure).toMatch(/^__Host-laneway_session=.*; Secure/);
    const headers = { origin, cookie: secure!.split(";")[0]! };
    expect(await as(new Browser(fleet), "POST", "/teams", { name: "proxied" }, headers)).toBe("201");
    expect(await as(new Browser(fleet), "POST", "/sign-in/admin-key", { admin_key: "no" })).toMatch(/^401/);
  });

  test("serves no other origin, and no inference", async () => {
    const { cookie } = root.headers;
    for (const origin of ["http://127.0.0.1:1", "https://other.example", "null"]) {
      expect(await as(root, "POST", "/teams", { name: "forged" }, { origin })).toBe("403 cross_origin");
      expect(await as(root, "GET", "/me", undefined, { origin })).toBe("403 cross_origin");
      expect(await signIn("root", PASSWORD, { origin })).toBe("403 cross_origin");
    }
    const bare = (method: string) =>
      outcomeOf(fleet.call(method, "/admin/v1/teams", undefined, { key: null, headers: { cookie } }));
    expect([await bare("GET"), await bare("POST")]).toEqual(["200", "403 cross_origin"]);
    expect(await outcomeOf(root.call("GET", "/v1/models"))).toBe("401 missing_api_key");
  });

  test("opens the live socket only from its own origin, and loses it on signing out", async () => {
    const browser = new Browser(fleet);
    await browser.admin("POST", "/sign-in/admin-key", { admin_key: fleet.edge.adminKey });
    const { cookie } = browser.headers;
    const open = (origin?: string) =>
      new WebSocket(`${fleet.edge.url.replace("http", "ws")}/admin/v1/live`, { origin, headers: { cookie } });
    for (const origin of ["http://127.0.0.1:1", undefined]) {
      await expect(once(open(origin), "open")).rejects.toThrow("403");
    }
    const socket = open(fleet.edge.url);
    await once(socket, "open");
    await Promise.all([once(socket, "close"), browser.admin("POST", "/sign-out")]);
  });

  test("ends on signing out, on a change of password elsewhere, and on a reset", async () => {
    const [here, there] = [await addPerson(fleet, "ada"), new Browser(fleet)];
    await signIn("ada", PASSWORD, {}, there);
    const change = (current_password: string) =>
      as(here, "POST", "/me/password", { current_password, new_password: "pâté of twelve letters" });
    expect(await change("not my password")).toBe("400 wrong_password current_password");
    expect(await change(PASSWORD)).toBe("200");
    expect([await as(here, "GET", "/me"), await as(there, "GET", "/me")]).toEqual(["200", "401 session_ended"]);
    expect(await signIn("ada")).toBe("401 wrong_password");
    expect(await signIn("ada", "pâté of twelve letters".normalize("NFD"), {}, there)).toBe("200");

    const { cookie } = there.headers;
    await there.admin("POST", "/sign-out");
    expect([there.cookies.size, await as(there, "GET", "/me", undefined, { cookie })]).toEqual([
      0,
      "401 session_ended",
    ]);

    const { token } = await root.admin("POST", `/users/${here.me.id}/reset`);
    expect(await accept(token, {}, there)).toBe("200");
    expect([await as(here, "GET", "/me"), await as(there, "GET", "/me")]).toEqual(["401 session_ended", "200"]);
  });
});

describe("guessing", () => {
  test("gets five tries at an account however parallel it is, and the same at one that does not exist", async () => {
    const { me } = await addPerson(fleet, "target");
    for (const name of ["target", "nobody"]) {
      const outcomes = await Promise.all(Array.from({ length: 8 }, (_, index) => signIn(name, `guess ${index}`)));
      expect(tally(outcomes)).toEqual({ "401 wrong_password": 5, "429 too_many_attempts": 3 });
    }
    const refused = await new Browser(fleet).call("POST", "/admin/v1/sign-in", { email: me.email, password: PASSWORD });
    expect([refused.status, Number(refused.headers.get("retry-after")) > 0]).toEqual([429, true]);
    expect(await signIn("root")).toBe("200");
    await accept((await root.admin("POST", `/users/${me.id}/reset`)).token);
    expect(await signIn("target")).toBe("200");
  });

  test("gets twenty from one network, whatever the accounts", async () => {
    const from = (address: string) => ({ "cf-connecting-ip": address });
    const guesses = Array.from({ length: 22 }, (_, index) =>
      signIn(`n${index}`, "guess", from(`2001:db8::${index + 1}`)),
    );
    expect(tally(await Promise.all(guesses))).toEqual({ "401 wrong_password": 20, "429 too_many_attempts": 2 });
    expect(await signIn("root", PASSWORD, from("2001:db8:0:1::1"))).toBe("200");
  });
});

describe("a person", () => {
  test("loses a team's keys with the team, all use while disabled, and everything when removed", async () => {
    const [red, blue] = [await addTeam(fleet, "red"), await addTeam(fleet, "blue")];
    const grace = await addPerson(fleet, "grace", "member", [red.id, blue.id]);
    const keyIn = async ({ id }: { id: string }) =>
      (await grace.admin("POST", "/keys", { name: "k", team_id: id })).key;
    const [redKey, blueKey] = [await keyIn(red), await keyIn(blue)];
    expect([await use(redKey), await use(blueKey)]).toEqual(["200", "200"]);

    await root.admin("PATCH", `/teams/${red.id}`, { member_ids: [] });
    await root.admin("PATCH", `/users/${grace.me.id}`, { team_ids: [red.id, blue.id] });
    expect([await use(redKey), await use(blueKey)]).toEqual(["401 invalid_api_key", "200"]);

    await root.admin("PATCH", `/users/${grace.me.id}`, { disabled: true });
    expect([await use(blueKey), await signIn("grace")]).toEqual(["401 invalid_api_key", "403 account_disabled"]);
    await root.admin("PATCH", `/users/${grace.me.id}`, { disabled: false });
    expect([await use(blueKey), await as(grace, "GET", "/me")]).toEqual(["200", "401 session_ended"]);

    expect(await byKey("DELETE", `/teams/${blue.id}`)).toBe("409 team_in_use");
    await signIn("grace", PASSWORD, {}, grace);
    await root.admin("DELETE", `/users/${grace.me.id}`);
    expect([await use(blueKey), await as(grace, "GET", "/me")]).toEqual(["401 invalid_api_key", "401 session_ended"]);
    expect(await byKey("DELETE", `/teams/${blue.id}`)).toBe("200");
  });

  test("keeps no key with an admin's terms once they are no admin", async () => {
    const former = await addPerson(fleet, "former", "admin", ["team_default"]);
    const terms = [{}, { max_priority: "high" }, { routes: ["chat", "metrics"] }];
    const keys = await Promise.all(terms.map((each) => former.admin("POST", "/keys", { name: "k", ...each })));
    await root.admin("PATCH", `/users/${former.me.id}`, { role: "member" });
    const revoked = "401 invalid_api_key";
    expect(await Promise.all(keys.map(({ key }) => use(key)))).toEqual(["200", revoked, revoked]);
  });

  test("cannot leave the edge without an admin, even when two step down at once", async () => {
    for (const change of [{ role: "member" }, { disabled: true }]) {
      expect(await as(root, "PATCH", `/users/${root.me.id}`, change)).toBe("409 last_admin");
    }
    expect(await as(root, "DELETE", `/users/${root.me.id}`)).toBe("409 last_admin");
    const pair = [root, await addPerson(fleet, "deputy", "admin")];
    const outcomes = await Promise.all(
      pair.map((each) => as(each, "PATCH", `/users/${each.me.id}`, { role: "member" })),
    );
    expect(outcomes.sort()).toEqual(["200", "409 last_admin"]);
    await fleet.admin("PATCH", `/users/${root.me.id}`, { role: "admin" });
  });
});

test("a refused change is not half applied, and names its field", async () => {
  const team = await addTeam(fleet, "whole", { member_ids: [root.me.id], limits: {} });
  expect(team).toMatchObject({ limits: null, members: [{ id: root.me.id }] });
  const patch = (body: unknown) => byKey("PATCH", `/teams/${team.id}`, body);
  expect(await patch({ name: "half", member_ids: ["user_none"] })).toBe("400 invalid_value member_ids");
  expect(await patch({ name: "Default", keep_content: true })).toBe("409 name_taken name");
  expect(await patch({ limits: { per_minute: 1 } })).toBe("400 unknown_parameter limits.per_minute");
  expect(await patch({ id: "team_default" })).toBe("400 unknown_parameter id");
  expect(await patch("[]")).toBe("400 invalid_json");
  expect(await fleet.admin("GET", `/teams/${team.id}`)).toEqual(team);
  expect(await byKey("DELETE", "/teams/team_default")).toBe("409 default_team");
  expect(await byKey("DELETE", `/teams/${team.id}?dry_run=1`)).toBe("400 unknown_parameter dry_run");
});

test.each(["/teams", "/users", "/audit"])("%s is paged without gaps, and refuses a bad page", async (path) => {
  const paged = [];
  for (let cursor = ""; cursor !== null; ) {
    const page = await fleet.admin(
      "GET",
      `${path}?limit=${path === "/audit" ? 20 : 1}${cursor && `&cursor=${cursor}`}`,
    );
    paged.push(...page.data);
    cursor = page.next_cursor;
  }
  expect(paged).toEqual((await fleet.admin("GET", `${path}?limit=1000`)).data);
  for (const query of ["limit=0", "limit=1001", "limit=x", "cursor=7", "limt=1"]) {
    expect(await byKey("GET", `${path}?${query}`)).toMatch(new RegExp(`^400 \\w+ ${query.split("=")[0]}$`));
  }
});

test("the audit log says who changed what and when, and neither it nor the disk holds a secret", async () => {
  const since = new Date().toISOString();
  const made = await root.admin("POST", "/keys", { name: "audited", max_priority: "high" });
  await as(root, "PATCH", `/keys/${made.id}`, { expires_at: "2001-01-01T00:00:00Z" });
  await fleet.admin("DELETE", `/keys/${made.id}`);
  const cloud = { name: "c", kind: "cloud", base_url: "https://cloud.invalid/v1", models: [{ name: "m" }] };
  await root.admin("POST", "/providers", { ...cloud, api_keys: ["a-cloud-secret"] });
  const entries = async (query: string): Promise<AuditItem[]> => (await fleet.admin("GET", `/audit?${query}`)).data;
  expect(await entries(`target=${made.id}&since=${since}`)).toMatchObject([
    { actor: "Admin key", action: "DELETE /admin/v1/keys/{id}", summary: "Revoke a key", outcome: "done" },
    { actor_id: root.me.id, action: "POST /admin/v1/keys", details: { name: "audited", max_priority: "high" } },
  ]);
  expect(await entries(`target=${made.id}&until=${since}`)).toEqual([]);
  expect((await entries(`actor_id=${root.me.id}&limit=1000`)).at(-1)).toMatchObject({
    action: "POST /admin/v1/invitations/accept",
    details: { role: "admin" },
  });

  const { token } = await fleet.admin("POST", `/users/${root.me.id}/reset`);
  expect(await entries(`since=${since}`)).toMatchObject([
    { summary: "Make a link that resets a password", target: root.me.id },
    { action: "POST /admin/v1/providers", details: { api_keys: "(not kept)", models: ["m"] } },
    { target: made.id },
    { target: made.id },
  ]);
  const stored = readdirSync(join(fleet.edge.dataDir, "state"), { recursive: true, withFileTypes: true })
    .filter((entry) => entry.isFile())
    .map((entry) => readFileSync(join(entry.parentPath, entry.name), "latin1"))
    .join(fleet.edge.output());
  const secrets = [PASSWORD, made.key, token, "a-cloud-secret", root.cookies.get("laneway_session")!];
  expect([made.id, ...secrets].filter((text) => stored.includes(text))).toEqual([made.id]);
});
