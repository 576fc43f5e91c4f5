import { afterAll, beforeAll, describe, expect, test } from "vitest";
import type { TeamItem } from "../../schema/access.ts";
import { eventsOf, Fleet, HELLO, readUntil, textOf } from "../harness/fleet.ts";
import { addPerson, addTeam, type Browser, outcomeOf } from "../harness/people.ts";
import { type ExternalEngine, startExternalEngine } from "../stand-ins/external-engine.ts";

const fleet = new Fleet();
let external: ExternalEngine;
let team: TeamItem;
let ada: Browser;

const chat = (key: string) => outcomeOf(fleet.chat("small", {}, { key }));
const asAda = (method: string, path: string, body?: unknown) => outcomeOf(ada.call(method, `/admin/v1${path}`, body));
const inSeconds = (seconds: number) => new Date(Date.now() + seconds * 1000).toISOString();

beforeAll(async () => {
  [external] = await Promise.all([startExternalEngine(), fleet.start()]);
  team = await addTeam(fleet, "red");
  const models = [
    { name: "small", url: external.url },
    { name: "vectors", url: external.url, type: "embedding" },
  ];
  [ada] = await Promise.all([addPerson(fleet, "ada", "member", [team.id]), fleet.addHost({ name: "gpu-1", models })]);
});
afterAll(() => Promise.all([fleet.stop(), external.stop()]));

test("a key expires, and says so", async () => {
  const { id, key } = await fleet.admin("POST", "/keys", { name: "brief", expires_at: inSeconds(3600) });
  expect(await chat(key)).toBe("200");
  await fleet.admin("PATCH", `/keys/${id}`, { expires_at: inSeconds(1.5) });
  await expect.poll(() => chat(key), { interval: 200 }).toBe("401 expired_api_key");
  expect(await outcomeOf(fleet.call("POST", `/admin/v1/keys/${id}/rotate`))).toBe("409 key_expired");
  await fleet.admin("PATCH", `/keys/${id}`, { expires_at: null });
  expect(await chat(key)).toBe("200");
});

test("a rotated key has two secrets through the overlap, and revoking it stops both", async () => {
  const { id, key: first } = await ada.admin("POST", "/keys", { name: "turning" });
  const rotate = async (overlap_s?: number) => (await ada.admin("POST", `/keys/${id}/rotate`, { overlap_s })).key;
  const second = await rotate(1);
  await expect.poll(() => chat(first), { interval: 200 }).toBe("401 expired_api_key");
  const third = await rotate(0);
  const fourth = await rotate();
  expect(await Promise.all([second, third, fourth].map(chat))).toEqual(["401 invalid_api_key", "200", "200"]);
  expect(await ada.admin("GET", `/keys/${id}`)).toMatchObject({
    hint: fourth.slice(-4),
    overlap_until: expect.any(String),
  });
  await ada.admin("DELETE", `/keys/${id}`);
  expect(await Promise.all([third, fourth].map(chat))).toEqual(["401 invalid_api_key", "401 invalid_api_key"]);
  expect(await asAda("POST", `/keys/${id}/rotate`)).toBe("409 key_revoked");
});

test("a rotated key's secrets, and the playground, share its limits", async () => {
  const { id, key } = await ada.admin("POST", "/keys", { name: "metered", limits: { requests_per_minute: 2 } });
  const play = () => asAda("POST", `/playground?key_id=${id}`, { model: "small", messages: HELLO });
  expect([await chat(key), await play()]).toEqual(["200", "200"]);
  const rotated = await ada.admin("POST", `/keys/${id}/rotate`);
  for (const outcome of [await chat(rotated.key), await chat(key), await play()]) expect(outcome).toMatch(/^429/);
});

test("a key reaches only its kinds of route, in every dialect", async () => {
  const keyFor = async (routes?: string[]) => (await fleet.admin("POST", "/keys", { name: "kinds", routes })).key;
  const [usual, embedding, metrics] = [await keyFor(), await keyFor(["embedding"]), await keyFor(["metrics"])];
  const statuses = (method: string, path: string, body?: object) =>
    Promise.all([usual, embedding, metrics].map(async (key) => (await fleet.call(method, path, body, { key })).status));
  for (const path of ["/v1/embeddings", "/api/embed", "/v1/%65mbeddings/"]) {
    expect(await statuses("POST", path, { model: "vectors", input: "a" })).toEqual([200, 200, 403]);
  }
  for (const path of ["/v1/chat/completions", "/v1/messages", "/api/chat"]) {
    expect(await statuses("POST", path, { model: "small", messages: HELLO, max_tokens: 5 })).toEqual([200, 403, 403]);
  }
  expect(await statuses("GET", "/metrics")).toEqual([403, 403, 200]);
  expect(await statuses("GET", "/v1/models")).toEqual([200, 200, 200]);
});

describe("a member", () => {
  test.each([
    [{ max_priority: "high" }, "403 forbidden_parameter max_priority"],
    [{ routes: ["chat", "metrics"] }, "403 forbidden_parameter routes"],
    [{ policy: "default" }, "403 forbidden_parameter policy"],
    [{ user_id: null }, "403 forbidden_parameter user_id"],
    [{ team_id: "team_default" }, "403 not_in_team team_id"],
    [{ team_id: "team_none" }, "403 not_in_team team_id"],
    [{ managed: false }, "400 unknown_parameter managed"],
    [{ limits: { concurrent: -1 } }, "400 invalid_value limits.concurrent"],
    [{ expires_at: "2001-01-01T00:00:00Z" }, "400 invalid_value expires_at"],
  ])("cannot make a key with %j", async (fields, outcome) => {
    expect(await asAda("POST", "/keys", { name: "refused", ...fields })).toBe(outcome);
    expect(JSON.stringify(await fleet.admin("GET", "/keys"))).not.toContain("refused");
  });

  test("may loosen their own terms, but only tighten an admin's", async () => {
    const { id, ...made } = await ada.admin("POST", "/keys", { name: "mine", models: ["small"] });
    expect(made).toMatchObject({ team_id: team.id, user_id: ada.me.id, managed: false });
    expect(await asAda("PATCH", `/keys/${id}`, { models: null })).toBe("200");
    const terms = { models: ["small", "vectors"], routes: ["chat"], max_priority: "low", privacy: "eu_cloud" };
    await fleet.admin("PATCH", `/keys/${id}`, { ...terms, limits: { concurrent: 2 }, expires_at: inSeconds(3600) });
    const looser = {
      models: [null, ["small", "large"]],
      routes: [null, ["chat", "image"]],
      max_priority: ["normal"],
      privacy: ["eu_region"],
      limits: [null, {}, { concurrent: 3 }, { tokens_per_day: 1 }],
      expires_at: [null, inSeconds(7200)],
    };
    for (const [field, values] of Object.entries(looser)) {
      for (const value of values) {
        expect(await asAda("PATCH", `/keys/${id}`, { [field]: value })).toContain(`403 forbidden_parameter ${field}`);
      }
    }
    const tighter = {
      name: "tight",
      models: ["small"],
      privacy: "local",
      limits: { concurrent: 1, tokens_per_day: 9 },
    };
    expect(await ada.admin("PATCH", `/keys/${id}`, tighter)).toMatchObject({
      ...tighter,
      routes: ["chat"],
      managed: true,
    });
  });
});

describe("the playground", () => {
  const question = { model: "small", messages: HELLO, stream: true };
  const recordOf = async (response: Response) =>
    (await fleet.call("GET", `/admin/v1/requests/${response.headers.get("x-request-id")}`)).json();

  test("streams as a person's key, with its terms, headers and record", async () => {
    const { id } = await ada.admin("POST", "/keys", { name: "play", models: ["small"] });
    const response = await ada.call("POST", `/admin/v1/playground?key_id=${id}`, question);
    expect(textOf(eventsOf(await response.text()))).toBe("t0 t1 t2 t3 t4");
    expect(response.headers.get("x-laneway-provider")).toBe("gpu-1");
    await expect.poll(() => recordOf(response)).toMatchObject({ key_id: id, status: 200, completion_tokens: 5 });
    expect(await asAda("POST", `/playground?key_id=${id}`, { ...question, model: "vectors" })).toContain(
      "model_not_allowed",
    );
    expect(await asAda("POST", "/playground", question)).toBe("400 missing_required_parameter key_id");
    expect(await outcomeOf(fleet.call("POST", `/admin/v1/playground?key_id=${id}`, question))).toMatch(/^403/);
    await ada.admin("DELETE", `/keys/${id}`);
    expect(await asAda("POST", `/playground?key_id=${id}`, question)).toBe("409 key_unusable key_id");
  });

  test("needs no key of an admin, and passes a hang-up on", async () => {
    const leave = new AbortController();
    const long = { ...question, stand_in: { tokens: 10_000, token_ms: 20 } };
    const response = await fleet.call("POST", "/admin/v1/playground", long, { signal: leave.signal });
    await readUntil(response, /t1/);
    leave.abort();
    await expect.poll(() => recordOf(response)).toMatchObject({ key_id: "admin", status: 499 });
  });
});
