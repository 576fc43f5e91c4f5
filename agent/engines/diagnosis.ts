import { Failure } from "../../schema/failure.ts";
import type { FailureKind } from "../../schema/host-report.ts";

const ADVICE: Record<FailureKind, string> = {
  out_of_memory:
    "Stop other programs that use this memory, lower context_length or parallel, or use a smaller quantisation. If the model needs more than was set aside, set memory to its real size.",
  context_too_long: "Lower context_length or parallel, or give the model more memory.",
  corrupt_file: "The model's file is damaged or incomplete. Delete it, and fetch or copy it again.",
  missing_file: "A file of the model is not there, or cannot be read. Check source, and the file's permissions.",
  unsupported_architecture:
    "This version of the engine cannot run the model. Upgrade the engine, or use another model.",
  gated_repo: "Accept the model's terms on the hub, and start the agent with that account's token in HF_TOKEN.",
  bad_flag: "The engine refused a setting. Correct the model's args, env or gpus in the host's config.",
  host_setup: "The host lacks something that the engine needs. Run laneway doctor on it.",
  start_timeout: "If its log shows that it was still loading, raise start_timeout.",
  stalled: "It starts afresh when it is next needed. If it hangs again, read its log and check the GPU's driver.",
  crashed:
    "It starts afresh when it is next needed, after a pause. Read its log; a SIGKILL from nowhere often means that the system ran out of RAM.",
};

/** vLLM works out what would fit. */
const SUGGESTIONS: [RegExp, string][] = [
  [/estimated maximum model length is (\d+)/, "context_length"],
  [/than the derived max_model_len \(\w+=(\d+)/, "context_length"],
  [/lower max_num_seqs to at most (\d+)/, "parallel"],
];

/** Why a lane failed. Its message continues a sentence about the model. */
export class Diagnosis extends Failure {
  readonly kind: FailureKind;
  /** The engine's own words. */
  readonly lines: string[];

  constructor(kind: FailureKind, message: string, lines: string[] = []) {
    super(message);
    this.kind = kind;
    this.lines = lines;
  }

  get advice(): string {
    for (const [pattern, key] of SUGGESTIONS) {
      const [, value] = pattern.exec(this.message) ?? [];
      if (value) return `Set ${key} to ${value} or less.`;
    }
    return ADVICE[this.kind];
  }
}
