import { expect, test } from "vitest";
import { NO_INTENT } from "../../schema/host-care.ts";
import { hostConfig, modelConfig } from "../../schema/host-config.ts";
import { wantedModels } from "./wanted-models.ts";

const OPEN = { allow_admin: { models: true, origins: ["https://models.test/any/path"] } };

function judge(fields: object, config: object = OPEN) {
  const entry = { name: "m", source: "hf:o/r", ...fields };
  const { wanted, refusals } = wantedModels(hostConfig.parse(config), [], { ...NO_INTENT, models: [entry] });
  return { model: wanted.get(entry.name)?.model, refusal: refusals.get(entry.name) };
}

test("typed settings become the config that an owner would have written", () => {
  const settings = { source: "https://models.test/m.gguf", parallel: 2, context_length: 512, pinned: true };
  expect(judge({ ...settings, memory_mib: 900, idle_timeout_ms: null, sleep_after_ms: 5000 }).model).toEqual(
    modelConfig.parse({ name: "m", ...settings, memory: "900 MiB", idle_timeout: "never", sleep_after: "5s" }),
  );
});

test.each([
  ...["command", "args", "env", "cwd", "url", "api_key_env", "full_log", "trust_remote_code"].map((key) => [
    { [key]: "x" },
    `${key} is not a setting`,
  ]),
  [{ source: "/srv/m.gguf" }, "source must be hf:"],
  [{ source: "file:///srv/m.gguf" }, "source must be hf:"],
  [{ source: "hf:o/../r" }, "source must be hf:"],
  [{ source: "https://[" }, "source must be hf:"],
  [{ source: "http://models.test/m.gguf" }, "does not fetch from http://models.test"],
  [{ source: "https://models.test@other.test/m.gguf" }, "does not fetch from https://other.test"],
  [{ name: "--trust-remote-code" }, "name must not start with a hyphen"],
  [{ engine: "command" }, "engine must be one of llama.cpp, vllm"],
  [{ parallel: "2 --trust-remote-code" }, "parallel must be a"],
  [{ source: "hf:o/r:Q4", engine: "vllm" }, "vllm needs safetensors"],
] as [object, string][])("%j is refused", (fields, why) => {
  expect(judge(fields)).toEqual({ model: undefined, refusal: expect.stringContaining(why) });
});

test("nothing is taken without the opt-in, or in place of the owner's own", () => {
  expect(judge({}, {}).refusal).toContain("allow_admin: { models: true }");
  const own = judge({}, { ...OPEN, models: [{ name: "m", source: "/own.gguf" }] });
  expect(own).toMatchObject({ model: { source: "/own.gguf" }, refusal: expect.stringContaining("already has") });
});

test("a found file gives way to an entry with its name or its source, and all stay within what a host may serve", () => {
  const config = hostConfig.parse({ ...OPEN, models: [{ name: "0", source: "/1.gguf" }] });
  const found = Array.from({ length: 300 }, (_, at) => modelConfig.parse({ name: `${at}`, source: `/${at}.gguf` }));
  const { wanted, overflow, refusals } = wantedModels(config, found, {
    ...NO_INTENT,
    models: [{ name: "m", source: "hf:o/r" }],
  });
  expect([wanted.size, wanted.get("0")?.origin, wanted.has("1"), overflow]).toEqual([256, "config", false, 43]);
  expect(refusals.get("m")).toContain("at most 256");
});
