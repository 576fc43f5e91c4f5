import { readdirSync, readFileSync, statSync } from "node:fs";
import { join } from "node:path";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { Fleet } from "../harness/fleet.ts";
import { type ExternalEngine, startExternalEngine } from "../stand-ins/external-engine.ts";

const fleet = new Fleet();
let external: ExternalEngine;

const joinAs = (name: string, key: string) => fleet.call("POST", "/agent/v1/join", { name }, { key });
const codeOf = async (pending: Promise<Response>) => (await (await pending).json()).error?.code;

beforeAll(async () => {
  [external] = await Promise.all([startExternalEngine(), fleet.start()]);
  await fleet.addHost({ name: "gpu-1", models: ["small", "large"].map((name) => ({ name, url: external.url })) });
});
afterAll(() => Promise.all([fleet.stop(), external.stop()]));

describe("keys", () => {
  test("work until they are revoked, and are shown once", async () => {
    const { id, key } = await fleet.admin("POST", "/keys", { name: "Robert'); DROP TABLE api_keys;--" });
    expect((await fleet.chat("small", {}, { key })).status).toBe(200);
    const [listed] = (await fleet.admin("GET", "/keys")).data;
    expect(listed).toMatchObject({
      id,
      name: "Robert'); DROP TABLE api_keys;--",
      hint: key.slice(-4),
      revoked_at: null,
    });
    expect(JSON.stringify(listed)).not.toContain(key);
    expect(await fleet.admin("DELETE", `/keys/${id}`)).toMatchObject({ revoked_at: expect.any(String) });
    expect((await fleet.chat("small", {}, { key })).status).toBe(401);
    expect(await codeOf(fleet.call("DELETE", "/admin/v1/keys/nothing"))).toBe("key_not_found");
  });

  test("see and use only their models, at no more than their priority", async () => {
    const { key } = await fleet.admin("POST", "/keys", { name: "narrow", models: ["small"] });
    const listed = await (await fleet.call("GET", "/v1/models", undefined, { key })).json();
    expect(listed.data.map(({ id }: { id: string }) => id)).toEqual(["small"]);
    expect(await codeOf(fleet.chat("large", {}, { key }))).toBe("model_not_allowed");
    expect(await codeOf(fleet.call("GET", "/v1/models/large", undefined, { key }))).toBe("model_not_allowed");
    const at = (priority: string) =>
      codeOf(fleet.chat("small", {}, { key, headers: { "x-laneway-priority": priority } }));
    expect([await at("high"), await at("low")]).toEqual(["priority_not_allowed", undefined]);
  });

  test("refuse a setting that would be ignored", async () => {
    const response = await fleet.call("POST", "/admin/v1/keys", { name: "typo", modles: ["small"] });
    expect((await response.json()).error).toMatchObject({ code: "unknown_parameter", param: "modles" });
  });

  test("are paged without gaps or repeats", async () => {
    await Promise.all(Array.from({ length: 7 }, (_, index) => fleet.admin("POST", "/keys", { name: `k${index}` })));
    const paged = [];
    for (let cursor = ""; cursor !== null; ) {
      const page = await fleet.admin("GET", `/keys?limit=3${cursor && `&cursor=${cursor}`}`);
      paged.push(...page.data);
      cursor = page.next_cursor;
    }
    expect(paged).toEqual((await fleet.admin("GET", "/keys")).data);
    expect(await codeOf(fleet.call("GET", "/admin/v1/keys?cursor=7"))).toBe("invalid_value");
  });
});

describe("join tokens", () => {
  test("admit one host, however many try at once", async () => {
    const { token } = await fleet.admin("POST", "/join-tokens", {});
    const responses = await Promise.all(Array.from({ length: 8 }, (_, index) => joinAs(`racer-${index}`, token)));
    expect(responses.map(({ status }) => status).sort()).toEqual([201, ...Array(7).fill(401)]);
    expect((await (await joinAs("late", token)).json()).error.message).toMatch(/used up/);
  });

  test("give a second host of the same name a name of its own", async () => {
    const { token } = await fleet.admin("POST", "/join-tokens", { uses: 2 });
    const names = [];
    for (const _ of [1, 2]) {
      const { provider_id } = await (await joinAs("twin", token)).json();
      names.push((await fleet.admin("GET", `/providers/${provider_id}`)).name);
    }
    expect(names).toEqual(["twin", expect.stringMatching(/^twin-\w{6}$/)]);
    expect(await fleet.provider("twin")).toMatchObject({ status: "offline", devices: [], lanes: [] });
  });

  test("expire, and can be withdrawn", async () => {
    const brief = await fleet.admin("POST", "/join-tokens", { uses: 1000, expires_in_s: 1 });
    await expect
      .poll(async () => (await (await joinAs("brief", brief.token)).json()).error?.message, { interval: 400 })
      .toMatch(/expired/);
    const { id, token } = await fleet.admin("POST", "/join-tokens");
    await fleet.admin("DELETE", `/join-tokens/${id}`);
    expect(await codeOf(joinAs("withdrawn", token))).toBe("invalid_join_token");
  });
});

test("no key, token or credential is stored in the clear, and the host's file is private", async () => {
  const { id, key } = await fleet.admin("POST", "/keys", { name: "stored" });
  const { token } = await fleet.admin("POST", "/join-tokens");
  const file = join(fleet.hostFolder("gpu-1"), "credential.json");
  expect(statSync(file).mode & 0o777).toBe(0o600);
  const stored = readdirSync(join(fleet.edge.dataDir, "state"), { recursive: true, withFileTypes: true })
    .filter((entry) => entry.isFile())
    .map((entry) => readFileSync(join(entry.parentPath, entry.name), "latin1"))
    .join("");
  const secrets = [key, token, JSON.parse(readFileSync(file, "utf8")).credential, fleet.edge.adminKey];
  expect([id, ...secrets].filter((text) => stored.includes(text))).toEqual([id]);
});
