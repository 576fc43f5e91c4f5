import { readFileSync } from "node:fs";
import { join } from "node:path";
import { Validator } from "@seriousme/openapi-schema-validator";
import { afterAll, beforeAll, describe, expect, test, vi } from "vitest";
import { declarationOf } from "../../workers/admin/route.ts";
import { app } from "../../workers/app.ts";
import { templateOf } from "../../workers/http/path-template.ts";
import { Fleet, HELLO } from "../harness/fleet.ts";
import { addPerson, addTeam, type Browser, outcomeOf } from "../harness/people.ts";
import { type ExternalEngine, startExternalEngine } from "../stand-ins/external-engine.ts";
import { AUDIENCES, type Visitor } from "./roles.table.ts";

// The app is loaded here only for its list of routes. Every request goes to the real edge.
vi.mock("cloudflare:workers", () => ({ DurableObject: class {}, RpcTarget: class {} }));
vi.mock("../../schema/migrations/index.ts", () => ({}));

const routes = app.routes
  .filter(({ method }) => method !== "ALL")
  .map(({ method, path, handler }) => ({ method, path: templateOf(path), declaration: declarationOf(handler) }))
  .map((route) => ({ ...route, name: `${route.method} ${route.path}` }));
const adminRoutes = routes.filter(({ path }) => path.startsWith("/admin") || path === "/metrics");

const fleet = new Fleet();
let external: ExternalEngine;
let visitors: Record<Visitor, Record<string, string>>;
/** What the host owner of one team has. */
let theirs: Record<"team" | "user" | "key" | "request" | "host" | "token", string>;
let owner: Browser;
/** A member and a host owner of another team, and a member of the same one. */
let others: Record<"member" | "host_owner" | "teammate", Browser>;

const untilOk = (call: () => Promise<Response>) =>
  vi.waitUntil(async () => (await outcomeOf(call())) === "200", { timeout: 30_000, interval: 100 });

beforeAll(async () => {
  [external] = await Promise.all([startExternalEngine(), fleet.start()]);
  const [red, blue] = [await addTeam(fleet, "red", { limits: { tokens_per_day: 1e6 } }), await addTeam(fleet, "blue")];
  owner = await addPerson(fleet, "owner", "host_owner", [red.id]);
  others = {
    member: await addPerson(fleet, "member", "member", [blue.id]),
    host_owner: await addPerson(fleet, "rival", "host_owner", [blue.id]),
    teammate: await addPerson(fleet, "teammate", "member", [red.id]),
  };
  const token = await fleet.admin("POST", "/join-tokens", {
    uses: 2,
    owner_id: owner.me.id,
    allowed_models: ["small"],
  });
  fleet.runAgent({ name: "red-gpu", models: [{ name: "small", url: external.url }] }, token.token);
  const key = await owner.admin("POST", "/keys", { name: "red-key", limits: { concurrent: 9 } });
  await untilOk(() => fleet.chat("small"));
  const answered = await fleet.chat("small", {}, { key: key.key });
  const request = answered.headers.get("x-request-id")!;
  await untilOk(() => owner.call("GET", `/admin/v1/requests/${request}`));
  const host = (await fleet.provider("red-gpu"))!.id;
  theirs = { team: red.id, user: owner.me.id, key: key.id, request, host, token: token.id };

  const bearer = (secret: string) => ({ authorization: `Bearer ${secret}` });
  const { credential } = JSON.parse(readFileSync(join(fleet.hostFolder("red-gpu"), "credential.json"), "utf8"));
  const zeros = "0".repeat(48);
  visitors = {
    nobody: {},
    "a guesser": { ...bearer(`lw_key_${zeros}`), cookie: `laneway_session=lw_session_${zeros}` },
    "a client with no key set": bearer("undefined"),
    "a join token": bearer(token.token),
    "a host": bearer(credential),
    "an API key": bearer(key.key),
    "a metrics key": bearer((await fleet.admin("POST", "/keys", { name: "scraper", routes: ["metrics"] })).key),
    "a member": others.member.headers,
    "a host owner": others.host_owner.headers,
    "an admin": (await addPerson(fleet, "admin", "admin")).headers,
    "the admin key": bearer(fleet.edge.adminKey),
  };
});
afterAll(() => Promise.all([fleet.stop(), external.stop()]));

test("the table lists exactly the router's routes, and each admin route is declared", () => {
  expect(routes.map(({ name }) => name).sort()).toEqual([...AUDIENCES.keys()].sort());
  expect(adminRoutes.filter(({ declaration }) => !declaration).map(({ name }) => name)).toEqual([]);
});

test("every route lets in whom the table says, and nobody else", async () => {
  const wrong: string[] = [];
  for (const [visitor, headers] of Object.entries(visitors)) {
    const tries = routes.map(async ({ name, method, path }) => {
      // Input is judged after the caller, so a parameter that no route takes keeps each try from changing anything.
      const url = `${path.replace(/\{\w+\}/g, "x")}?only_trying=1`;
      const response = await fleet.call(method, url, method === "GET" ? undefined : "[]", { key: null, headers });
      await response.body?.cancel();
      const refused = response.status === 401 || response.status === 403;
      const welcome = AUDIENCES.get(name)?.(visitor as Visitor);
      if (refused === welcome || response.status === 500) wrong.push(`${name} gives ${visitor} ${response.status}`);
    });
    await Promise.all(tries);
  }
  expect(wrong).toEqual([]);
});

describe.each(["member", "host_owner", "teammate"] as const)("another person (%s)", (who) => {
  const hidden = () => {
    const { team, user, ...own } = theirs;
    return [...Object.values(own), "red-key", "red-gpu", ...(who === "teammate" ? [] : [team, user])];
  };

  test("is refused on every route that names a thing of theirs", async () => {
    const things: Record<string, string | undefined> = {
      ...{ keys: theirs.key, requests: theirs.request, users: theirs.user, "join-tokens": theirs.token },
      ...{ providers: theirs.host, teams: who === "teammate" ? undefined : theirs.team },
    };
    const bodies: Record<string, object> = { lanes: { model: "small", action: "stop" }, "clean-up": { preview: true } };
    const tried: string[] = [];
    for (const { name, method, path } of adminRoutes) {
      const thing = things[path.split("/")[3]!];
      if (!thing || !path.includes("{")) continue;
      const last = path.split("/").at(-1)!;
      const url = path.replace(/\{\w+\}/, thing) + (last === "logs" ? "?model=small" : "");
      const outcome = await outcomeOf(
        others[who].call(method, url, method === "GET" ? undefined : (bodies[last] ?? {})),
      );
      tried.push(name);
      expect(`${name}: ${outcome}`).toMatch(/: (403 role_required|404 \w+_not_found)/);
    }
    expect(tried.length).toBeGreaterThan(15);
    const attempts: [string, object][] = [
      [`/playground?key_id=${theirs.key}`, { model: "small", messages: HELLO }],
      ["/care/unassign", { hosts: [theirs.host], model: "small" }],
      ["/care/assign", { hosts: ["red-gpu"], model: { name: "more", source: "hf:a/b" } }],
      ["/care/engine", { hosts: [theirs.host], engine: "vllm", version: null }],
      ["/keys", { name: "theirs", user_id: theirs.user }],
      ["/join-tokens", { owner_id: theirs.user }],
    ];
    for (const [path, body] of attempts) {
      expect(`${path}: ${await outcomeOf(others[who].call("POST", `/admin/v1${path}`, body))}`).toMatch(/: 40[34]/);
    }
  });

  test("finds nothing of theirs in any list, total or export, however it is filtered", async () => {
    const { team, user, key, host } = theirs;
    const filters = ["", `team=${team}`, `key=${key}`, `user=${user}`];
    const paths = [
      ...adminRoutes.filter(({ method, path }) => method === "GET" && !path.includes("{")).map(({ path }) => path),
      ...filters.flatMap((filter) =>
        ["requests?", "requests/export?", "requests/export?format=trace&", "usage?group_by=key,team,user,provider&"]
          .concat(
            "usage?format=csv&group_by=key,team,user&",
            "usage?scope=team&group_by=key,user&",
            who === "teammate" ? [] : "usage?scope=team&group_by=team&",
          )
          .map((path) => `/admin/v1/${path}${filter}`),
      ),
      ...[
        `keys?team_id=${team}`,
        `keys?user_id=${user}`,
        `events?provider=${host}`,
        `budgets?team=${team}`,
        "models/small",
      ].map((path) => `/admin/v1/${path}`),
    ];
    const seen = new Set<string>();
    for (const path of paths) {
      const [ours, own] = await Promise.all([others[who], owner].map((each) => each.call("GET", path)));
      const [text, ownText] = [await ours!.text(), await own!.text()];
      for (const thing of hidden()) if (ownText.includes(thing)) seen.add(thing);
      // A refusal may repeat what was asked for.
      if (ours!.ok) expect([path, hidden().filter((thing) => text.includes(thing))]).toEqual([path, []]);
    }
    expect([...seen].sort(), "the owner finds them all by the same calls").toEqual(hidden().sort());
    expect((await others[who].admin("GET", `/usage?key=${key}`)).total.requests).toBe(0);
  });
});

describe("/openapi.json", () => {
  test("is valid, and has every admin route", async () => {
    const description = await (await fleet.call("GET", "/openapi.json", undefined, { key: null })).json();
    const validator = new Validator();
    expect(await validator.validate(structuredClone(description))).toEqual({ valid: true });
    expect(
      validator.resolveRefs().paths["/admin/v1/keys"].post.requestBody.content["application/json"].schema,
    ).toMatchObject({
      required: ["name"],
      additionalProperties: false,
    });
    const operations = Object.entries<object>(description.paths).flatMap(([path, methods]) =>
      Object.entries(methods).map(([method, { operationId }]) => ({
        name: `${method.toUpperCase()} ${path}`,
        operationId,
      })),
    );
    expect(operations.map(({ name }) => name).sort()).toEqual(adminRoutes.map(({ name }) => name).sort());
    expect(new Set(operations.map(({ operationId }) => operationId)).size).toBe(operations.length);
  });

  test("describes what the lists really answer", async () => {
    for (const { name, method, path, declaration } of adminRoutes) {
      if (method !== "GET" || path.includes("{") || typeof declaration?.reply !== "object") continue;
      const reply = await (await fleet.call(method, path)).json();
      expect([name, declaration.reply.safeParse(reply).error?.issues]).toEqual([name, undefined]);
    }
  });
});
