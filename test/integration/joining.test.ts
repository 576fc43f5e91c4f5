import { afterAll, beforeAll, describe, expect, test, vi } from "vitest";
import type { HostItem } from "../../schema/admin.ts";
import { newJoinToken } from "../../schema/hosts.ts";
import { Fleet, HELLO } from "../harness/fleet.ts";
import { type ExternalEngine, startExternalEngine } from "../stand-ins/external-engine.ts";

const fleet = new Fleet();
let trusted: ExternalEngine;
let lent: ExternalEngine;

const served = ({ url }: ExternalEngine, name: string, more = {}) => ({ name, engine: "external", url, ...more });
const host = async (name: string) => (await fleet.provider(name)) as HostItem | undefined;
const servedBy = async (model: string) => (await fleet.chat(model)).headers.get("x-laneway-provider");
const actions = async (name: string) =>
  (await fleet.admin("GET", `/events?provider=${name}`)).data.map(({ action }: { action: string }) => action).reverse();
const trade = (key: string, name: string) => fleet.call("POST", "/agent/v1/join", { name }, { key });

async function joinWith(terms: object, config: { name: string; models: object[]; labels?: object }) {
  const token = newJoinToken.parse(await fleet.admin("POST", "/join-tokens", terms));
  const agent = fleet.runAgent(config, token.token);
  const states = async () => (await host(config.name))?.deployments.map(({ status }) => status);
  const ready = config.models.map(() => "available");
  await vi.waitFor(async () => expect(await states()).toEqual(ready), 30_000);
  return { token, agent };
}

beforeAll(async () => {
  [trusted, lent] = await Promise.all([startExternalEngine(), startExternalEngine(), fleet.start()]);
  await fleet.addHost({ name: "trusted", models: [served(trusted, "secret", { context_length: 4096 })] });
});
afterAll(() => Promise.all([fleet.stop(), trusted.stop(), lent.stop()]));

describe("a host that waits for approval", () => {
  test("is listed, gets no traffic, and serves by itself once approved", async () => {
    const terms = { requires_approval: true, labels: { site: "lab" }, uses: 2 };
    const { token, agent } = await joinWith(terms, { name: "new", models: [served(trusted, "fresh")] });
    expect(token.command).toContain(`${fleet.edge.url}/install.sh | LANEWAY_JOIN_TOKEN=${token.token} `);
    await agent.waitFor(/gets no requests until it is approved.*laneway hosts approve new/);
    expect(await host("new")).toMatchObject({ status: "pending", admin_labels: { site: "lab" } });
    expect(await fleet.admin("GET", `/join-tokens/${token.id}`)).toMatchObject({
      uses_left: 1,
      hosts: [{ name: "new" }],
    });
    // A config file resets the settings of a host that it does not list, and must not let it in by that.
    await fleet.admin("PUT", "/config", { providers: [] });
    expect([(await fleet.chat("fresh")).status, (await fleet.chat("new:fresh")).status]).toEqual([404, 404]);

    expect(await fleet.admin("POST", "/providers/new/approve")).toMatchObject({ status: "online" });
    await expect.poll(() => servedBy("fresh")).toBe("new");
    await expect.poll(() => actions("new")).toEqual(expect.arrayContaining(["join_pending", "connect", "approve"]));
    expect((await fleet.call("POST", "/admin/v1/providers/new/reject")).status).toBe(409);
    await fleet.admin("DELETE", "/providers/new");
    expect(await agent.exited).not.toBe(0);
  });

  test("loses its credential when it is rejected", async () => {
    const { token } = await fleet.admin("POST", "/join-tokens", { requires_approval: true });
    const { credential } = (await (await trade(token, "unwanted")).json()) as { credential: string };
    const dial = async () => (await fleet.call("GET", "/agent/v1/tunnel", undefined, { key: credential })).status;
    expect(await dial()).toBe(400);
    await fleet.admin("POST", "/providers/unwanted/reject");
    expect([await dial(), await host("unwanted")]).toEqual([401, undefined]);
    expect((await fleet.admin("GET", "/events?limit=1")).data).toMatchObject([{ message: "unwanted was rejected" }]);
  });
});

describe("a host that offers more than it is allowed", () => {
  beforeAll(async () => {
    await fleet.admin("PUT", "/models/secret", { aliases: ["nickname"], min_replicas: 2 });
    await fleet.admin("PUT", "/models/front", { fallbacks: ["only-lent", "secret"] });
    await fleet.admin("PUT", "/policies/default", { models: ["only-lent", "secret"] });
    const models = [
      served(lent, "open"),
      served(lent, "secret", { context_length: 1_000_000 }),
      served(lent, "nickname", { type: "embedding" }),
      ...["only-lent", "front", "trusted:secret"].map((name) => served(lent, name)),
    ];
    await joinWith({ allowed_models: ["open"] }, { name: "lent", models });
  });

  test("gets none of that traffic, by any name or route", async () => {
    for (const model of ["secret", "nickname", "front", "auto", "trusted:secret"]) {
      expect([model, await servedBy(model)]).toEqual([model, "trusted"]);
    }
    await fleet.admin("POST", "/providers/trusted/drain");
    for (const model of ["secret", "nickname", "front", "auto", "only-lent", "lent:secret"]) {
      expect([model, (await fleet.chat(model)).ok]).toEqual([model, false]);
      await fleet.call("POST", "/v1/messages/count_tokens", { model, messages: HELLO });
      await fleet.call("POST", "/v1/embeddings", { model, input: "Hello" });
    }
    await fleet.admin("POST", "/providers/trusted/resume");
    expect(await lent.requests()).toEqual([]);
    expect(await servedBy("open")).toBe("lent");
  });

  test("changes nothing in the lists of models", async () => {
    const listed = await (await fleet.call("GET", "/v1/models")).text();
    expect(listed).not.toMatch(/only-lent|1000000|embedding/);
    const { data } = await fleet.admin("GET", "/models");
    expect(data).toMatchObject([
      { name: "front", deployments: [] },
      { name: "open", deployments: [{ provider: "lent", expected_wait_ms: 0 }] },
      { name: "secret", deployments: [{ provider: "trusted" }] },
    ]);
  });

  test("follows an admin's edits of the list at once", async () => {
    await fleet.admin("PATCH", "/providers/lent", { allowed_models: ["only-lent"] });
    expect((await fleet.chat("open")).status).toBe(404);
    await expect.poll(() => servedBy("only-lent")).toBe("lent");
  });
});

test("a real token still works amid a crowd of wrong ones", async () => {
  const { token } = await fleet.admin("POST", "/join-tokens", {});
  const wrong = Array.from({ length: 60 }, (_, index) => trade(`lw_join_${String(index).padStart(48, "0")}`, "typo"));
  expect((await trade(token, "patient")).status).toBe(201);
  expect(new Set((await Promise.all(wrong)).map(({ status }) => status))).toEqual(new Set([401]));
});

test.each([
  [{ allowed_models: "all" }, "allowed_models"],
  [{ owner_id: "user_nobody" }, "owner_id"],
  [{ approved: true }, "approved"],
])("%j is refused by name, in a token and in an edit", async (body, param) => {
  for (const [method, path] of [
    ["POST", "join-tokens"],
    ["PATCH", "providers/trusted"],
  ] as const) {
    const response = await fleet.call(method, `/admin/v1/${path}`, body);
    expect([response.status, await response.json()]).toMatchObject([400, { error: { param } }]);
  }
});
