import type { FailureKind } from "../../schema/host-report.ts";

/** How to read one engine's log. */
export interface LogPatterns {
  /** From the most telling to the least. The first line to match the best of them is the cause of a failure. */
  causes: [FailureKind, RegExp][];
  /** The start of a line that the engine itself wrote, other than for debugging. */
  ownLine: RegExp;
}

/** Checked against llama-server 0.9.0 on a CPU; the CUDA texts are from its source. */
export const LLAMA_CPP_LOG: LogPatterns = {
  causes: [
    ["bad_flag", /^error(: (invalid|unknown) argument| while handling (argument|environment))/],
    ["context_too_long", /failed to allocate buffer for (kv|rs) cache/],
    ["out_of_memory", /(unable|failed) to allocate (\S+ buffer|compute)|out of memory|insufficient memory|bad_alloc/],
    ["missing_file", /failed to open GGUF file/],
    ["corrupt_file", / E gguf_init|invalid magic|corrupted or incomplete|missing tensor|invalid split/],
    ["unsupported_architecture", /unknown (model architecture|pre-tokenizer type|projector type)/],
    ["host_setup", /error while loading shared libraries|driver version is insufficient|no kernel image/],
    ["crashed", /error loading model|GGML_ASSERT|CUDA error|couldn't bind|^error:/],
    ["crashed", /^[\d.]+ E (?!.*fit params)/],
  ],
  // Older builds give no time or level.
  ownLine: /^(\d+(\.\d+){3} [IWE] |srv {2}|slot +\w+: id |CUDA error|\S+:\d+: GGML_ASSERT|terminate called)/,
};

/** From the source of vLLM 0.32.0, and of the libraries that it installs. */
export const VLLM_LOG: LogPatterns = {
  causes: [
    ["context_too_long", /KV cache is needed|greater than the derived max_model_len|lower max_num_seqs/],
    ["out_of_memory", /less than desired [CG]PU memory utilization|No available memory for the cache blocks/],
    ["out_of_memory", /out of memory|Error in memory profiling/],
    ["gated_repo", /access a gated repo|Cannot access gated repo/],
    [
      "unsupported_architecture",
      /does not recognize this architecture|are not supported for now|was supported in vLLM until/,
    ],
    [
      "unsupported_architecture",
      /Please pass the argument `trust_remote_code=True`|is not supported for the current GPU/,
    ],
    ["corrupt_file", /SafetensorError: |Error while deserializing header|weights were not initialized from/],
    ["missing_file", /Invalid repository ID or local directory|Cannot find any model weights/],
    ["bad_flag", /^vllm( serve)?: error: |invalid (tool call|reasoning) parser|must be divisible by tensor parallel/],
    ["bad_flag", /Sleep mode is not supported on current platform|Bfloat16 is only supported on GPUs/],
    [
      "host_setup",
      /Failed to find C compiler|No such file or directory: 'ninja'|space in \/dev\/shm|busy or unavailable/,
    ],
    ["missing_file", /(?<!WARNING.*)FileNotFoundError: .*\.(safetensors|json)\b/],
    ["bad_flag", /Value error, /],
    // The first exception is the cause, and the last only says that there was one.
    ["crashed", /(^|[\])] +)[\w.]*(Error|Exception): (?!Engine core initialization failed)(?<!WARNING.*)/],
  ],
  ownLine: /^(\([\w ]+ pid=\d+\) ?)*((INFO|WARNING|ERROR|CRITICAL)[ :]|Traceback | +File "|[\w.]*(Error|Exception): )/,
};

/** What is true of most programs. */
export const COMMAND_LOG: LogPatterns = {
  causes: [
    ["out_of_memory", /out of memory/i],
    ["bad_flag", /(unrecognized|unknown|invalid) (argument|option|flag)/i],
    ["missing_file", /^FileNotFoundError: /],
    ["crashed", /^[\w.]*(Error|Exception): /],
    ["crashed", /^(\S+: )?(fatal|error)\b/i],
  ],
  ownLine: /^(Traceback | +File "|[\w.]*(Error|Exception): |(\S+: )?([Ff]atal|FATAL|[Ee]rror|ERROR):)/,
};
