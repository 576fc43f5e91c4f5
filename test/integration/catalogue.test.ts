import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { Fleet } from "../harness/fleet.ts";
import { type ExternalEngine, startExternalEngine } from "../stand-ins/external-engine.ts";

const KEY = "sk-first-0123456789abcdefghij";
const NEXT_KEY = "sk-second-0123456789klmnopqrst";
const HEADER_VALUE = "header-secret-0123456789";

const fleet = new Fleet({ LANEWAY_ALLOW_PRIVATE_UPSTREAMS: "1" });
let external: ExternalEngine;

const cloud = (name: string, more: object = {}) => ({
  name,
  kind: "cloud",
  base_url: external.url,
  api_keys: [KEY],
  models: [{ name: `${name}-model` }],
  ...more,
});

async function refusal(method: string, path: string, body?: unknown) {
  const response = await fleet.call(method, `/admin/v1${path}`, body);
  return { status: response.status, ...(await response.json()).error };
}

beforeAll(async () => {
  [external] = await Promise.all([startExternalEngine(), fleet.start()]);
  const models = [{ name: "team/small:8b", url: external.url }];
  await fleet.addHost({ name: "lab/gpu:1", labels: { site: "lab", gpu: "a100" }, models });
});
afterAll(() => Promise.all([fleet.stop(), external.stop()]));

describe("models", () => {
  test("appear when announced, and PUT replaces their settings under either spelling of the name", async () => {
    const deployments = [{ provider: "lab/gpu:1", kind: "host", type: "chat" }];
    expect(await fleet.admin("GET", "/models/team/small:8b")).toMatchObject({ configured: false, deployments });
    await fleet.admin("PUT", "/models/team%2Fsmall%3A8b", { aliases: ["small"], tags: ["fast"] });
    await fleet.admin("PUT", "/models/team/small:8b", { aliases: ["small"] });
    const item = { name: "team/small:8b", configured: true, aliases: ["small"], tags: [], deployments };
    expect((await fleet.admin("GET", "/models")).data).toMatchObject([item]);
  });

  test("need not be announced, page by name, and go when deleted", async () => {
    const names = ["100%25", "__proto__", "ü ber"];
    for (const name of names) await fleet.admin("PUT", `/models/${encodeURIComponent(name)}`, {});
    const first = await fleet.admin("GET", "/models?limit=2");
    const rest = await fleet.admin("GET", `/models?limit=2&cursor=${encodeURIComponent(first.next_cursor)}`);
    expect([...first.data, ...rest.data].map(({ name }) => name)).toEqual(names.toSpliced(2, 0, "team/small:8b"));
    expect(rest.next_cursor).toBeNull();
    for (const name of names) await fleet.admin("DELETE", `/models/${encodeURIComponent(name)}`);
    for (const method of ["GET", "DELETE"]) expect((await refusal(method, "/models/__proto__")).status).toBe(404);
  });

  test.each([
    ["x", { alias: ["y"] }, "alias", /Unknown field/],
    ["x", { aliases: ["team/small:8b"] }, "aliases[0]", /both a model and an alias/],
    ["x", { aliases: ["small"] }, "aliases[0]", /an alias of both/],
    ["small", {}, "aliases[0]", /both a model and an alias of "team\/small:8b"/],
    ["auto", {}, "name", /reserved/],
    ["x", { aliases: ["auto"] }, "aliases[0]", /reserved/],
    ["x", { aliases: ["y"], fallbacks: ["y"] }, "fallbacks[0]", /cycle: x -> x/],
    ["x", { min_replicas: 3, max_replicas: 2 }, "min_replicas", /above max_replicas/],
    ["x", { default_parameters: { stream: true } }, "default_parameters.stream", /only a request/],
    ["x", { default_parameters: { stop: "x".repeat(20_000) } }, "default_parameters", /16 KiB/],
    ["x", `{"default_parameters":{"a":${"[".repeat(5000)}${"]".repeat(5000)}}}`, null, /nested/],
  ])("refuse a fault, and store nothing (%#)", async (name, body, param, message) => {
    const expected = { status: 400, param, message: expect.stringMatching(message) };
    expect(await refusal("PUT", `/models/${name}`, body)).toMatchObject(expected);
    expect((await refusal("GET", `/models/${name}`)).status).toBe(404);
  });

  test("cannot be made into a cycle by changes that race", async () => {
    const ring = [0, 1, 2, 3, 4, 5];
    const put = (n: number) => fleet.call("PUT", `/admin/v1/models/ring-${n}`, { fallbacks: [`ring-${(n + 1) % 6}`] });
    const statuses = (await Promise.all(ring.map(put))).map(({ status }) => status);
    expect(statuses.sort()).toEqual([200, 200, 200, 200, 200, 400]);
  });
});

describe("policies and settings", () => {
  test("the default policy is always there, and deleting it resets it", async () => {
    expect((await fleet.admin("GET", "/policies")).data).toMatchObject([{ name: "default", cloud: "overflow" }]);
    expect(await fleet.admin("PUT", "/policies/default", { cloud: "never" })).toMatchObject({ cloud: "never" });
    await fleet.admin("DELETE", "/policies/default");
    expect(await fleet.admin("GET", "/policies/default")).toMatchObject({ cloud: "overflow" });
  });

  test("a key names a policy that exists, and keeps it from being deleted", async () => {
    const settings = { name: "clinic", privacy: "local", policy: "team/strict" };
    expect(await refusal("POST", "/keys", settings)).toMatchObject({ status: 400, param: "policy" });
    await fleet.admin("PUT", "/policies/team/strict", { privacy: "local" });
    const { id } = await fleet.admin("POST", "/keys", settings);
    expect((await fleet.admin("GET", "/keys")).data).toMatchObject([settings]);
    expect(await refusal("DELETE", "/policies/team/strict")).toMatchObject({ status: 409, code: "policy_in_use" });
    await fleet.admin("DELETE", `/keys/${id}`);
    await fleet.admin("DELETE", "/policies/team/strict");
    expect((await refusal("GET", "/policies/team/strict")).status).toBe(404);
  });

  test("PATCH changes only the settings that it names, and null resets one", async () => {
    await fleet.admin("PATCH", "/settings", { ettft_correction: false, embedding_model: "embedder" });
    await fleet.admin("PATCH", "/settings", { default_models: { chat: "small" }, ettft_correction: null });
    const expected = { default_models: { chat: "small" }, embedding_model: "embedder", ettft_correction: true };
    expect(await fleet.admin("GET", "/settings")).toEqual(expected);
    expect(await refusal("PATCH", "/settings", { typo: null })).toMatchObject({ status: 400, param: "typo" });
  });
});

describe("providers", () => {
  test("a host takes labels over its own, drains and resumes", async () => {
    expect(await fleet.admin("PATCH", "/providers/lab/gpu:1", { labels: { site: "attic" } })).toMatchObject({
      labels: { site: "attic", gpu: "a100" },
      admin_labels: { site: "attic" },
    });
    expect(await fleet.admin("POST", "/providers/lab/gpu:1/drain")).toMatchObject({ status: "draining" });
    expect(await fleet.admin("POST", "/providers/lab%2Fgpu%3A1/resume")).toMatchObject({ status: "online" });
    expect(await refusal("PATCH", "/providers/lab/gpu:1", { api_keys: [] })).toMatchObject({ param: "api_keys" });
  });

  test("a cloud is listed like a host, drains, has no lanes, and takes its models with it", async () => {
    const { id } = await fleet.admin("POST", "/providers", cloud("sky"));
    expect(await fleet.provider("sky")).toMatchObject({ id, kind: "cloud", status: "online", devices: [], lanes: [] });
    expect((await fleet.admin("GET", "/models/sky-model")).deployments).toMatchObject([{ provider: "sky" }]);
    expect(await fleet.admin("POST", "/providers/sky/test")).toMatchObject({ ok: true });
    expect(await fleet.admin("POST", `/providers/${id}/drain`)).toMatchObject({ status: "draining" });
    expect(await refusal("POST", "/providers/sky/lanes", { model: "sky-model", action: "load" })).toMatchObject({
      status: 409,
      message: expect.stringMatching(/is a cloud/),
    });
    await fleet.admin("DELETE", "/providers/sky");
    expect((await refusal("GET", "/models/sky-model")).status).toBe(404);
  });

  test("one name goes to one provider, however they race", async () => {
    const posts = ["twin", "twin", "twin", "lab/gpu:1"].map((name) =>
      fleet.call("POST", "/admin/v1/providers", cloud(name)),
    );
    expect((await Promise.all(posts)).map(({ status }) => status).sort()).toEqual([201, 409, 409, 409]);
  });

  test("secrets are rotated one field at a time, and never follow the URL to another origin", async () => {
    await fleet.admin("POST", "/providers", cloud("moving", { headers: { "x-team": HEADER_VALUE } }));
    const rotated = await fleet.admin("PATCH", "/providers/moving", { api_keys: [NEXT_KEY] });
    expect(rotated).toMatchObject({
      keys: [{ hint: expect.stringContaining("qrst") }],
      headers: { "x-team": "********" },
    });
    await fleet.admin("PATCH", "/providers/moving", { base_url: `${external.url}/` });

    const base_url = external.url.replace("127.0.0.1", "localhost");
    expect(await refusal("PATCH", "/providers/moving", { base_url })).toMatchObject({ status: 400, param: "api_keys" });
    expect(await refusal("PATCH", "/providers/moving", { base_url, api_keys: [KEY] })).toMatchObject({
      param: "headers",
    });
    const moved = await fleet.admin("PATCH", "/providers/moving", { base_url, api_keys: [KEY], headers: {} });
    expect([moved.base_url, moved.headers]).toEqual([base_url, {}]);
  });

  test("no answer, error or log line holds a secret", async () => {
    const bodies = [
      cloud("masked", { headers: { "x-team": HEADER_VALUE } }),
      cloud("bad", { api_keys: KEY }),
      cloud("bad", { api_keys: [`${KEY}\n`] }),
      cloud("bad", { headers: { [`Authorization: Bearer ${KEY}`]: "x" } }),
      cloud("bad", { headers: { host: HEADER_VALUE } }),
      cloud("bad", { base_url: external.url.replace("//", `//user:${KEY}@`) }),
      `{"api_keys": [${KEY}]}`,
    ];
    const answers = [];
    for (const body of bodies) answers.push(await fleet.call("POST", "/admin/v1/providers", body));
    expect(answers.map(({ status }) => status)).toEqual([201, 400, 400, 400, 400, 400, 400]);
    for (const path of ["providers", "providers/masked", "models"])
      answers.push(await fleet.call("GET", `/admin/v1/${path}`));
    const texts = await Promise.all(answers.map((answer) => answer.text()));
    expect([...texts, fleet.edge.output()].join("\n")).not.toMatch(/sk-first|sk-second|header-secret/);
  });
});
