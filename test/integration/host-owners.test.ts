import { afterAll, beforeAll, expect, test } from "vitest";
import { LiveClose } from "../../schema/live.ts";
import { Fleet } from "../harness/fleet.ts";
import { LivePage } from "../harness/live-page.ts";
import { addPerson, type Browser, outcomeOf } from "../harness/people.ts";
import { type ExternalEngine, startExternalEngine } from "../stand-ins/external-engine.ts";

const fleet = new Fleet();
let engine: ExternalEngine;
let ada: Browser;
let bo: Browser;
let member: Browser;
let pages: Record<"ada" | "bo" | "member", LivePage>;

const served = (name: string) => ({ name, engine: "external", url: engine.url });
const asks = (who: Browser | Fleet, method: string, path: string, body?: object) =>
  outcomeOf(who.call(method, `/admin/v1${path}`, body));

beforeAll(async () => {
  [engine] = await Promise.all([startExternalEngine(), fleet.start()]);
  [ada, bo, member] = await Promise.all([
    addPerson(fleet, "ada", "host_owner"),
    addPerson(fleet, "bo", "host_owner"),
    addPerson(fleet, "cy", "member"),
  ]);
  const open = ({ headers }: Browser) => LivePage.open(fleet.edge.url, headers);
  pages = { ada: await open(ada), bo: await open(bo), member: await open(member) };
});
afterAll(() => Promise.all([fleet.stop(), engine.stop()]));

test("an owner's token cannot skip approval, carry labels or be someone else's", async () => {
  for (const body of [{ requires_approval: false }, { labels: { tier: "secure" } }, { owner_id: bo.me.id }]) {
    expect(await asks(ada, "POST", "/join-tokens", body)).toBe(`403 forbidden_parameter ${Object.keys(body)}`);
  }
  expect(await fleet.admin("POST", "/join-tokens", { owner_id: bo.me.id })).toMatchObject({ requires_approval: true });
  expect(await asks(fleet, "POST", "/join-tokens", { owner_id: member.me.id })).toBe("400 invalid_value owner_id");
});

test("an owner's host waits until an admin names its models, and its own labels attract nothing", async () => {
  await fleet.admin("PUT", "/models/guarded", { selector: { tier: "secure" } });
  const { token } = await ada.admin("POST", "/join-tokens", {});
  fleet.runAgent({ name: "adas", labels: { tier: "secure" }, models: ["open", "guarded"].map(served) }, token);
  await expect.poll(() => pages.ada.host("adas")?.deployments, { timeout: 30_000 }).toHaveLength(2);
  expect(pages.ada.host("adas")).toMatchObject({ status: "pending", owner_id: ada.me.id });
  const engineChange = { hosts: ["adas"], engine: "vllm", version: null };
  expect(await asks(ada, "POST", "/care/engine", engineChange)).toBe("403 forbidden_parameter hosts");
  expect(await asks(ada, "POST", "/providers/adas/approve", { allowed_models: null })).toBe("403 role_required");
  expect(await asks(fleet, "POST", "/providers/adas/approve", {})).toBe(
    "400 missing_required_parameter allowed_models",
  );

  await fleet.admin("POST", "/providers/adas/approve", { allowed_models: ["open", "guarded"] });
  await expect.poll(async () => (await fleet.chat("open")).status).toBe(200);
  expect((await fleet.chat("guarded")).ok).toBe(false);
  await fleet.admin("PATCH", "/providers/adas", { labels: { tier: "secure" } });
  await expect.poll(async () => (await fleet.chat("guarded")).status).toBe(200);
});

test("an owner may drain their host and narrow its models, and nothing more", async () => {
  const refused = [
    { allowed_models: null },
    { allowed_models: ["x"] },
    { labels: {} },
    { privacy: "local" },
    { owner_id: null },
  ];
  for (const body of refused) {
    expect(await asks(ada, "PATCH", "/providers/adas", body)).toBe(`403 forbidden_parameter ${Object.keys(body)}`);
  }
  expect(await ada.admin("PATCH", "/providers/adas", { allowed_models: ["open"], draining: true })).toMatchObject({
    ...{ allowed_models: ["open"], status: "draining", owner_id: ada.me.id },
  });
  expect(await ada.admin("POST", "/providers/adas/resume")).toMatchObject({ status: "online" });
});

test("a config file that does not know a lent host leaves its privacy level alone", async () => {
  await fleet.admin("PATCH", "/providers/adas", { privacy: "any" });
  await fleet.admin("PUT", "/config", { providers: [] });
  expect(await fleet.admin("GET", "/providers/adas")).toMatchObject({ privacy: "any", admin_labels: {} });
});

test("to another owner, the host is not there", async () => {
  const { id, join_token_id } = pages.ada.host("adas")!;
  const calls: [string, string, object?][] = [
    ...["", "/history", "/files", "/logs?model=open"].map((rest): [string, string] => [
      "GET",
      `/providers/${id}${rest}`,
    ]),
    ["GET", "/events?provider=adas"],
    ["PATCH", "/providers/adas", { draining: true }],
    ["POST", "/providers/adas/drain"],
    ["POST", "/providers/adas/lanes", { model: "open", action: "stop" }],
    ["POST", "/providers/adas/clean-up", { preview: true }],
    ["POST", "/care/engine", { hosts: [id], engine: "vllm", version: null }],
    ["DELETE", "/providers/adas"],
    ["DELETE", `/join-tokens/${join_token_id}`],
  ];
  for (const call of calls) expect([call, await asks(bo, ...call)]).toEqual([call, expect.stringMatching(/^404 /)]);
  for (const path of ["/providers", "/events", "/join-tokens", "/models"]) {
    expect(JSON.stringify(await ada.admin("GET", path))).toContain("adas");
    expect(JSON.stringify(await bo.admin("GET", path))).not.toMatch(new RegExp(`adas|${id}`));
  }
  const { deployments } = await member.admin("GET", "/models/open");
  expect(deployments).toMatchObject([{ provider: "", provider_id: "", tier: expect.any(String) }]);
});

test("the sockets of another owner and a member say nothing of it, nor of others' requests", async () => {
  pages.bo.send({ type: "follow", lane: { provider_id: pages.ada.host("adas")!.id, model: "open" } });
  await expect
    .poll(() => pages.bo.updates.find(({ log }) => log)?.log)
    .toMatchObject({ error: "No host has that id." });
  await expect.poll(() => pages.ada.events.map(({ action }) => action)).toContain("resume_host");
  const { key } = await member.admin("POST", "/keys", { name: "mine" });
  await expect.poll(async () => (await fleet.chat("open", {}, { key })).status).toBe(200);
  await expect.poll(() => pages.member.stale).toContain("requests");
  expect(pages.bo.stale).not.toContain("requests");
  for (const page of [pages.bo, pages.member]) expect(JSON.stringify(page.messages)).not.toContain("adas");
});

test("a token goes with the standing of the admin who made it, and of its owner", async () => {
  const [admin, owner] = await Promise.all([addPerson(fleet, "di", "admin"), addPerson(fleet, "ed", "host_owner")]);
  const tokens = await Promise.all([admin, owner, ada, fleet].map((who) => who.admin("POST", "/join-tokens", {})));
  await fleet.admin("PATCH", `/users/${admin.me.id}`, { role: "host_owner" });
  await fleet.admin("PATCH", `/users/${owner.me.id}`, { disabled: true });
  const outcomes = await Promise.all(tokens.map(({ id }) => asks(fleet, "GET", `/join-tokens/${id}`)));
  expect(outcomes).toEqual(["404 join_token_not_found", "404 join_token_not_found", "200", "200"]);
});

test("a socket ends with its session, or with a change of role, and another site's page cannot open one", async () => {
  const foreign = LivePage.open(fleet.edge.url, { ...ada.headers, origin: "https://other.example" });
  await expect(foreign).rejects.toThrow(/403/);
  await member.admin("POST", "/sign-out");
  await fleet.admin("PATCH", `/users/${bo.me.id}`, { role: "member" });
  expect(await Promise.all([pages.member.closed, pages.bo.closed])).toEqual([LiveClose.signedOut, LiveClose.signedOut]);
  await fleet.admin("PATCH", "/providers/adas", { owner_id: null });
  await expect.poll(() => pages.ada.providers).toEqual({});
});
