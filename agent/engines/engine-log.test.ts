import { readFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { scratchFolder } from "../models/testing/scratch-context.ts";
import { EngineLog, type LogSettings } from "./engine-log.ts";
import { COMMAND_LOG, LLAMA_CPP_LOG, VLLM_LOG } from "./log-patterns.ts";
import { secretsIn } from "./log-privacy.ts";

function logOf(starting: string[], serving: string[] | null = null, settings: Partial<LogSettings> = {}) {
  const path = join(scratchFolder(), "m.log");
  const log = new EngineLog({ path, patterns: VLLM_LOG, secrets: [], full: false, ...settings });
  for (const line of starting) log.add(line);
  if (serving) log.serving();
  for (const line of serving ?? []) log.add(line);
  log.close();
  return { diagnosis: log.diagnose("it exited"), kept: readFileSync(path, "utf8").split("\n").slice(0, -1) };
}

describe("the cause", () => {
  test("is the first exception, not a warning before it or the summary after it", () => {
    const { diagnosis } = logOf([
      "WARNING 01-01 00:00:00 [importing.py:1] ImportError: no triton",
      "\x1b[0;36m(EngineCore pid=7)\x1b[0m ERROR 01-01 00:00:00 [core.py:1] RuntimeError: No luck.",
      ...Array.from({ length: 500 }, () => "(APIServer pid=6)   File x.py"),
      "(APIServer pid=6) RuntimeError: Engine core initialization failed. See root cause above.",
    ]);
    expect(diagnosis).toMatchObject({ kind: "crashed", message: "it exited: RuntimeError: No luck." });
    expect(diagnosis.lines).toContain("RuntimeError: No luck.");
  });

  test("is the last line if none is known, but not once the engine has served", () => {
    expect(logOf(["one", "two", ""]).diagnosis).toMatchObject({ message: "it exited: two", lines: ["one", "two"] });
    expect(logOf(["one", "two"], []).diagnosis.message).toBe("it exited");
  });

  // As the source of vLLM 0.32.0 and of transformers words them. llama-server's are tested on the real one.
  test.each([
    [
      "out_of_memory",
      "ValueError: Free memory on device cuda:0 (1/24 GiB) on startup is less than desired GPU memory utilization (0.9, 21 GiB).",
    ],
    ["out_of_memory", "ValueError: No available memory for the cache blocks. Try increasing `gpu_memory_utilization`"],
    ["out_of_memory", "torch.OutOfMemoryError: CUDA out of memory. Tried to allocate 1.00 GiB."],
    ["unsupported_architecture", "  Value error, Model architectures ['YetiForCausalLM'] are not supported for now."],
    ["unsupported_architecture", "Please pass the argument `trust_remote_code=True` to allow custom code to be run."],
    ["gated_repo", "OSError: You are trying to access a gated repo."],
    ["corrupt_file", "safetensors_rust.SafetensorError: Error while deserializing header: incomplete metadata"],
    ["missing_file", "RuntimeError: Cannot find any model weights with `/m`"],
    ["bad_flag", "vllm: error: unrecognized arguments: --frobnicate"],
    ["bad_flag", "KeyError: 'invalid tool call parser: yeti (chose from { hermes })'"],
    ["host_setup", "RuntimeError: Failed to find C compiler. Please specify via CC environment variable."],
  ])("is %s for: %s", (kind, line) => {
    const { diagnosis } = logOf([
      "(APIServer pid=6) Traceback (most recent call last):",
      `(APIServer pid=6) ${line}`.replace(/^.*\) vllm/, "vllm"),
    ]);
    expect(diagnosis).toMatchObject({ kind, lines: expect.arrayContaining([line.trim()]) });
  });

  test.each([
    [
      "ValueError: To serve at least one request with the model's max seq len (131072), (16.0 GiB KV cache is needed, which is larger than the available KV cache memory (2.0 GiB). Based on the available memory, the estimated maximum model length is 16384. Try",
      16_384,
    ],
    [
      "Value error, User-specified max_model_len (9000) is greater than the derived max_model_len (n_positions=1024.0 or",
      1024,
    ],
  ])("passes on the context that vLLM says would fit (%#)", (line, tokens) => {
    const { kind, advice } = logOf([line]).diagnosis;
    expect([kind, advice]).toEqual(["context_too_long", `Set context_length to ${tokens} or less.`]);
  });
});

describe("what is kept", () => {
  const serving = [
    "0.01.000.001 I slot print_timing: id  0 | task 3 | total time = 12.00 ms",
    "0.01.000.002 W common_chat_parse: unparsed peg output: Dear Ana,",
    "your results are out of memory.",
    "error: call me",
    '0.01.000.003 W srv    operator(): got exception: {"message":"last read: Dear Ana"}',
    "0.01.000.004 D srv  log_server_r: Dear Ana",
    "CUDA error: out of memory",
  ];

  test("holds nothing that an engine repeats of a request, and still shows why it died", () => {
    const { kept, diagnosis } = logOf([], serving, { patterns: LLAMA_CPP_LOG });
    expect(kept.map((line) => line.replace(/^[\d.]+ /, ""))).toEqual([
      "I slot print_timing: id  0 | task 3 | total time = 12.00 ms",
      "W common_chat_parse: unparsed peg output:[withheld]",
      "[withheld]",
      "W srv    operator(): got exception: [withheld]",
      "[withheld]",
      "CUDA error: out of memory",
    ]);
    expect(diagnosis).toMatchObject({ kind: "out_of_memory", message: "it exited: CUDA error: out of memory" });
  });

  test("is everything, if the owner says so", () => {
    expect(logOf([], serving, { patterns: LLAMA_CPP_LOG, full: true }).kept).toEqual(serving);
  });

  test("includes a stack trace, but not the values in its message", () => {
    const lines = ['  File "server.py", line 3, in speak', "    say(text)", "ValueError: couldn't say 'Dear Ana'"];
    expect(logOf([], lines, { patterns: COMMAND_LOG }).kept).toEqual([
      lines[0],
      "[withheld]",
      "ValueError: couldn't say [withheld]",
    ]);
  });

  test("holds no secret, whether it came by a flag or a variable", () => {
    const args = ["--hf-token", "flag-secret", "--db-password=equals-secret", "--tokenizer", "not-a-secret"];
    const secrets = secretsIn(args, { MY_API_KEY: "env-secret", MAX_TOKENS: "100000000", SHORT_KEY: "1" });
    const line = `${args.join(" ")} env-secret 100000000 Bearer abc hf_${"x".repeat(30)}`;
    expect(logOf([line], null, { secrets }).kept).toEqual([
      "--hf-token [key] --db-password=[key] --tokenizer not-a-secret [key] 100000000 Bearer [key] [key]",
    ]);
  });
});
