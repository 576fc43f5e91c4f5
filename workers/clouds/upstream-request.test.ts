import { expect, test } from "vitest";
import { targetFor } from "../../coordinator/clouds/lease.ts";
import { cloudSettings } from "../../schema/catalogue.ts";
import type { EngineRoute } from "../../schema/tunnel/messages.ts";
import { upstreamRequest } from "./upstream-request.ts";

function request(given: object, fields: Record<string, unknown> = {}, route: EngineRoute = "/chat/completions") {
  const models = [{ name: "m", upstream_model: "a/b" }];
  const settings = cloudSettings.parse({ base_url: "https://example.com/v1", models, ...given });
  const before = structuredClone(fields);
  const made = upstreamRequest(targetFor(settings, settings.models[0]!, { key: "k", headers: {} }), route, { fields });
  expect(fields).toEqual(before);
  return { ...made, body: JSON.parse(String(made.body)) };
}

test.each([
  [{ base_url: "https://example.com/v1/" }, "/v1/chat/completions"],
  [{ base_url: "https://example.com/x?team=1" }, "/x/chat/completions?team=1"],
  [{ api: "azure", base_url: "https://example.com" }, "/openai/v1/chat/completions"],
  [{ api: "azure", base_url: "https://example.com/openai/v1/" }, "/openai/v1/chat/completions"],
  [
    { api: "azure", base_url: "https://example.com/openai", api_version: "2024-10-21" },
    "/openai/deployments/a%2Fb/chat/completions?api-version=2024-10-21",
  ],
])("%j is called at %s", (settings, path) => {
  expect(request(settings).url).toBe(`https://example.com${path}`);
});

const FIELDS = {
  messages: [{ role: "developer", content: "Be brief" }, { role: "user" }],
  max_completion_tokens: 9,
  reasoning_effort: "low",
  stream: true,
  unknown: 1,
};

test("by default only the model and the usage change", () => {
  expect(request({}, FIELDS).body).toEqual({ ...FIELDS, model: "a/b", stream_options: { include_usage: true } });
});

test("each compatibility switch has its effect", () => {
  const compatibility = {
    developer_role: false,
    max_tokens_field: "max_tokens",
    stream_usage: false,
    reasoning_effort: false,
  };
  expect(request({ compatibility }, { ...FIELDS, stream_options: { include_usage: true } }).body).toEqual({
    model: "a/b",
    messages: [{ role: "system", content: "Be brief" }, { role: "user" }],
    max_tokens: 9,
    stream: true,
    unknown: 1,
  });
});

test("text completions keep max_tokens, which is the only name that they have", () => {
  const settings = { compatibility: { max_tokens_field: "max_completion_tokens" } };
  expect(request(settings, { max_tokens: 9 }).body).toEqual({ model: "a/b", max_completion_tokens: 9 });
  expect(request(settings, { max_tokens: 9 }, "/completions").body).toEqual({ model: "a/b", max_tokens: 9 });
});

test("what is not streamed has no stream fields", () => {
  expect(request({}, { stream_options: { include_usage: true } }).body).toEqual({ model: "a/b" });
  expect(request({}, { stream: true }, "/embeddings").body).toEqual({ model: "a/b" });
});
