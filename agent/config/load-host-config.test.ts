import { join } from "node:path";
import { describe, expect, onTestFinished, test, vi } from "vitest";
import { Failure } from "../../schema/failure.ts";
import { ggufBytes } from "../../test/stand-ins/install-stand-ins.ts";
import { scratchFolder } from "../models/testing/scratch-context.ts";
import { loadHostConfig } from "./load-host-config.ts";

const GGUF = ggufBytes({ "general.architecture": "llama" });
const FILES = {
  "etc/a.gguf": GGUF,
  "etc/blob": GGUF,
  "many/big-00001-of-00002.gguf": GGUF,
  "many/big-00002-of-00002.gguf": GGUF,
  "many/small.Q4_0.gguf": GGUF,
  "many/._small.Q4_0.gguf": "",
  "many/mmproj-F16.gguf": GGUF,
  "part/big-00001-of-00002.gguf": GGUF,
  "empty/notes.txt": "",
  "gpt2/config.json": "{}",
  "gpt2/model.safetensors": "weights",
};

function load(yaml: string | Uint8Array | null, models: string[] = []) {
  const cwd = scratchFolder({ ...FILES, "etc/host.yaml": yaml ?? "" });
  return { cwd, ...loadHostConfig({ configFile: yaml === null ? undefined : "etc/host.yaml", models, cwd }) };
}

/** The fault lines, without the scratch folder. */
function faults(yaml: string | null, models: string[] = []): string[] {
  try {
    load(yaml, models);
  } catch (error) {
    if (error instanceof Failure) return error.message.replace(/\/[^\s:]*laneway test-\w+\//g, "").split("\n");
    throw error;
  }
  return [];
}

const COMMAND = 'command: [serve, --port, "{port}"]';
const oneModel = (...lines: string[]) => `models:\n  - name: m\n${lines.map((line) => `    ${line}\n`).join("")}`;

describe("a config file", () => {
  const YAML = `name: gpu-1
labels: { site: lab, rack: 07 }
memory_limit: 20 GiB
models:
  - name: 3.10
    source: a.gguf
    idle_timeout: never
    args: [--temp, 1.0]
    env:
  - name: team/llama3:8b
    url: http://127.0.0.1:11434/v1
`;

  test("gives units, defaults, text as it was typed, and paths from its own folder", () => {
    const { cwd, ...config } = load(YAML);
    expect(config).toMatchObject({ name: "gpu-1", labels: { site: "lab", rack: "07" }, memory_limit: 20_480 });
    expect(config.models).toMatchObject([
      {
        name: "3.10",
        source: join(cwd, "etc/a.gguf"),
        idle_timeout: null,
        sleep_after: 300_000,
        args: ["--temp", "1.0"],
      },
      { name: "team/llama3:8b", engine: "external" },
    ]);
  });

  test.each([
    ["a mark and CRLF", Buffer.from(`\uFEFF${YAML.replaceAll("\n", "\r\n")}`)],
    ["UTF-16", Buffer.from(`\uFEFF${YAML}`, "utf16le")],
    ["CR", Buffer.from(YAML.replaceAll("\n", "\r"))],
  ])("reads the same with %s", (_, bytes) => {
    expect(load(bytes).models.map(({ name }) => name)).toEqual(["3.10", "team/llama3:8b"]);
  });

  test("may be empty, and may share settings through anchors", () => {
    expect(load("# nothing yet\n").models).toEqual([]);
    const { models } = load("models:\n  - &base { name: a, source: blob, parallel: 3 }\n  - { <<: *base, name: b }\n");
    expect(models[1]).toMatchObject({ name: "b", parallel: 3 });
  });

  test("expands ~", () => {
    const home = scratchFolder({ "mine.gguf": "GGUF" });
    vi.stubEnv("HOME", home);
    onTestFinished(() => void vi.unstubAllEnvs());
    expect(load(oneModel("source: ~/mine.gguf")).models[0]?.source).toBe(join(home, "mine.gguf"));
  });

  test("reports every fault, in the order of its lines", () => {
    const yaml = `memory_limt: 20 GiB
models:
  - name: a
    source: gone.gguf
  - name: a
    source: hf:o/r
    memory: 20
  - source: hf:o/r
`;
    expect(faults(yaml)).toEqual([
      "etc/host.yaml:1: memory_limt: unknown key; did you mean memory_limit?",
      "etc/host.yaml:4: models[0].source: Cannot read the model etc/gone.gguf: it does not exist; check the path.",
      "etc/host.yaml:5: models[1].name: is also the name on line 3; rename one",
      "etc/host.yaml:7: models[1].memory: must be a positive number with a unit, such as 20 GiB or 512 MiB",
      "etc/host.yaml:8: models[2].name: is required",
    ]);
  });

  test.each([
    [oneModel(), ":2: models[0].source: is required"],
    [oneModel("source: a.gguf", "url: http://127.0.0.1/v1"), ":4: models[0].url: cannot go with source"],
    [oneModel("engine: external", "source: a.gguf"), ":2: models[0].url: is required with engine external"],
    [oneModel("engine: vllm", "url: http://127.0.0.1/v1"), ":3: models[0].engine: vllm needs a source"],
    [oneModel("url: localhost:11434"), ":3: models[0].url: must be a URL that starts with http"],
    [oneModel("url: http://127.0.0.1/v1", "args: [-x]"), ":4: models[0].args: has no effect"],
    [oneModel("url: http://127.0.0.1/v1", "api_key_env: sk-abc"), ":4: models[0].api_key_env: must be the name of"],
    [oneModel("engine: command", "source: a.gguf"), ":2: models[0].command: is required with engine command"],
    [oneModel("command: serve --port {port}"), ":3: models[0].command: must be a list of words"],
    [oneModel('command: ["serve --port {port}"]'), ":3: models[0].command[0]: is not read by a shell"],
    [oneModel("command: [serve, --port, {port}]"), ":3: models[0].command[2]: must be text; put it in quotes"],
    [oneModel("command: [serve]"), ":3: models[0].command: must tell the server its port"],
    [oneModel("command:", "  - serve", '  - "{PORT}"'), ":5: models[0].command[1]: {PORT} is not a placeholder; did"],
    [oneModel('command: [serve, "{port}", "{source}"]'), ":3: models[0].command[2]: has {source}, but"],
    [oneModel(COMMAND, "source: a.gguf"), ":4: models[0].source: is not used"],
    [oneModel(COMMAND, 'env: { M: "{source}" }', "source: b.onnx"), ":5: models[0].source: Cannot read etc/b.onnx"],
    [oneModel(COMMAND, "cwd: a.gguf"), ":4: models[0].cwd: etc/a.gguf is not a folder"],
    [oneModel(COMMAND, "engine: vllm"), ":4: models[0].engine: vllm takes no command"],
    [oneModel(COMMAND, "args: [-x]"), ":4: models[0].args: has no effect"],
    [oneModel(COMMAND, "health_path: health"), ":4: models[0].health_path: must be a path that starts with /"],
    [oneModel(COMMAND, "routes:", "  /load: /load"), ":5: models[0].routes./load: must be one of /v1/chat/"],
    [oneModel("source: a.gguf", "health_path: /up"), ":4: models[0].health_path: applies only to a model with a"],
    [oneModel("engine: llamacpp", "source: a.gguf"), "did you mean llama.cpp?"],
    [oneModel("engine: vllm", "source: a.gguf"), ":3: models[0].engine: vllm cannot run a GGUF file"],
    [oneModel("engine: vllm", "source: hf:o/r:Q8_0"), ":3: models[0].engine: vllm needs safetensors"],
    [oneModel("engine: llama.cpp", "source: ../gpt2"), "llama.cpp cannot run a safetensors folder"],
    [oneModel("source: ../many"), ":3: models[0].source: many holds 2 GGUF models; name one of"],
    [oneModel("source: hf:../etc"), ":3: models[0].source: must be a path, an HTTP URL or hf:"],
    [oneModel("source: http://127.0.0.1/model.safetensors"), "is not a GGUF file"],
    [oneModel("source: ../gpt2", `sha256: ${"0".repeat(64)}`), ":4: models[0].sha256: applies only to"],
    [oneModel("source: a.gguf", "gpus: 0"), ":4: models[0].gpus: must be at least 1"],
    [oneModel("source: a.gguf", "pinned: yes"), ":4: models[0].pinned: must be true or false"],
    [oneModel("source: a.gguf", "args: --fast"), ":4: models[0].args: must be a list"],
    [oneModel("source: a.gguf", "env: { A=B: c }"), ":4: models[0].env.A=B: must be the name of"],
    [oneModel("source: a.gguf", "idle_timeout: 30d"), ":4: models[0].idle_timeout: must be at most 24d"],
    [oneModel("source: a.gguf", "sleep_after: 5"), "such as 30s or 5m, or the word never"],
    [oneModel("source: a.gguf", "source: blob"), ":4: source: is set twice"],
    ["name:\u00a0a\nmodels: []\n", ':1: not valid YAML: write this line as "key: value"'],
    ["gpus: 2\n", ":1: gpus: belongs to an entry under models"],
    ["models:\n\t- name: m\n", ":2: not valid YAML: YAML does not allow tabs"],
    ["name: a\nlabels: *gone\n", ":2: *gone has no &gone"],
    ["- a\n", ':1: the file: must be a set of "key: value" lines'],
  ])("%j is refused", (yaml, expected) => {
    expect(faults(yaml)).toEqual([expect.stringContaining(expected)]);
  });
});

describe("MODEL arguments", () => {
  test("are named after the file, the folder or the repository", () => {
    const { cwd, models } = load(null, ["etc/a.gguf", "many", "gpt2/", "hf:o/r:Q8_0"]);
    expect(models.map(({ name, source }) => [name, source])).toEqual([
      ["a", join(cwd, "etc/a.gguf")],
      ["big", join(cwd, "many/big-00001-of-00002.gguf")],
      ["small.Q4_0", join(cwd, "many/small.Q4_0.gguf")],
      ["gpt2", join(cwd, "gpt2")],
      ["o/r:Q8_0", "hf:o/r:Q8_0"],
    ]);
  });

  test("may not take a name that the file has", () => {
    expect(faults("models: [{ name: gpt2, source: a.gguf }]", ["gpt2"])).toEqual([
      expect.stringContaining("another model is already named gpt2"),
    ]);
  });

  test.each([
    ["gone.gguf", "gone.gguf: it does not exist"],
    ["part", "big-00002-of-00002.gguf: it does not exist"],
    ["owner/repo", "write hf:owner/repo"],
    ["hf:gpt2", '"hf:gpt2" is not a model'],
    ["./etc/host.yaml", "a host config goes after --config"],
    ["./gpt2/model.safetensors", "name the folder"],
    ["empty", "holds no model"],
  ])("%s is refused", (argument, expected) => {
    expect(faults(null, [argument])[0]).toContain(expected);
  });
});
