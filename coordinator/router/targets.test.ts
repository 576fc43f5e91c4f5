import { describe, expect, test } from "vitest";
import { cold, keysOf, routeIn, routerFor, type TestFleet, warm } from "./test-fleet.ts";

const FLEET: TestFleet = {
  hosts: {
    a: [cold("llama3:8b", { context_length: 8192 }), warm("qwen"), warm("minilm", { type: "embedding" })],
    "rack:2": [cold("llama3:8b"), warm("a:qwen")],
    gone: { deployments: [warm("old")], online: false },
  },
  clouds: { openai: { models: ["gpt"] } },
  models: {
    "llama3:8b": { aliases: ["fast", "qwen"], fallbacks: ["qwen", "gpt"], capabilities: ["tools"] },
    qwen: { fallbacks: ["missing", "fast"] },
    smart: { fallbacks: ["gpt"], description: "The best that there is" },
    unused: { aliases: ["nothing"] },
  },
  settings: { default_models: { chat: "fast" } },
};
const modelsOf = (...args: [string | null, Parameters<typeof routeIn>[2]?]): string[] => [
  ...new Set(routeIn(FLEET, ...args).choices.map(({ model }) => model)),
];

describe("names", () => {
  test("an alias and the default stand for their model, and a real name outranks an alias", () => {
    expect([modelsOf("fast")[0], modelsOf(null)[0], modelsOf("qwen")[0]]).toEqual(["llama3:8b", "llama3:8b", "qwen"]);
  });

  test("a pin takes one provider and no fallbacks, wherever the colons are", () => {
    expect(keysOf(routeIn(FLEET, "rack:2:llama3:8b"))).toEqual(["rack:2/llama3:8b"]);
    expect(keysOf(routeIn(FLEET, "a:fast"))).toEqual(["a/llama3:8b"]);
    expect(keysOf(routeIn(FLEET, "a:qwen"))).toEqual(["rack:2/a:qwen"]);
    expect(routeIn(FLEET, "openai:gpt", { privacy: "local" }).error?.code).toBe("privacy_not_met");
  });

  test("fallbacks follow all of the model's own candidates, through cycles and gaps", () => {
    expect(modelsOf("llama3:8b")).toEqual(["llama3:8b", "qwen", "gpt"]);
    expect(modelsOf("qwen")).toEqual(["qwen", "llama3:8b", "gpt"]);
    expect(modelsOf("smart")).toEqual(["gpt"]);
    expect(routeIn(FLEET, "llama3:8b").choices[1]?.refuseAboveMs).toBeNull();
  });

  test("fallbacks obey privacy and the key's models", () => {
    expect(modelsOf("fast", { privacy: "local" })).toEqual(["llama3:8b", "qwen"]);
    expect(modelsOf("fast", { allowedModels: ["llama3:8b", "gpt"] })).toEqual(["llama3:8b", "gpt"]);
    expect(modelsOf("fast", { allowedModels: ["fast"] })).toEqual(["llama3:8b"]);
  });

  test.each([
    ["qwne", {}, 404, "model_not_found", /Did you mean "qwen"/],
    ["nothing", {}, 404, "model_not_found", /does not exist/],
    ["openai:qwen", {}, 404, "model_not_found", /does not exist/],
    ["qwen", { allowedModels: ["gpt"] }, 403, "model_not_allowed", /may not use the model "qwen"/],
    ["qwne", { allowedModels: ["gpt"] }, 403, "model_not_allowed", /may not use the model "qwne"/],
    ["smart", { allowedModels: ["smart"] }, 403, "model_not_allowed", /behind "smart"/],
    ["minilm", {}, 400, "wrong_model_type", /is of type embedding/],
    [null, { type: "embedding" as const }, 400, "missing_required_parameter", /^The field "model" is required\.$/],
    ["qwen", { policy: "deleted" }, 400, "policy_not_found", /"deleted"/],
  ])("%s with %j is a %i %s", (model, rest, status, code, message) => {
    expect(routeIn(FLEET, model, rest).error).toMatchObject({ status, code, message: expect.stringMatching(message) });
  });
});

describe("the list of models", () => {
  const router = routerFor(FLEET);
  const ids = (...key: Parameters<typeof router.models>): string[] => router.models(...key).map(({ id }) => id);

  test("holds what the key may use on connected providers", () => {
    expect(ids(null, "any", null)).toEqual(["a:qwen", "fast", "gpt", "llama3:8b", "minilm", "qwen", "smart"]);
    expect(ids(null, "local", null)).toEqual(["a:qwen", "fast", "llama3:8b", "minilm", "qwen"]);
    expect(ids(["llama3:8b"], "any", null)).toEqual(["fast", "llama3:8b"]);
    expect(ids(null, "any", "deleted")).toEqual([]);
  });

  test("describes aliases, pins, virtual models and auto", () => {
    const find = (name: string) => router.find(name, null, "any", null);
    expect(find("fast")).toMatchObject({ aliasOf: "llama3:8b", contextLength: 8192, capabilities: ["tools"] });
    expect(find("rack:2:llama3:8b")).toMatchObject({ id: "rack:2:llama3:8b", contextLength: null });
    expect(find("smart")).toMatchObject({ type: "chat", description: "The best that there is" });
    expect(find("auto")).toMatchObject({ id: "auto" });
    expect(find("old")).toMatchObject({ status: 404 });
    expect(router.find("gpt", ["qwen"], "any", null)).toMatchObject({ status: 403 });
  });
});
