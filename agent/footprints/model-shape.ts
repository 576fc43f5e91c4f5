/** What a model's files say that bears on how it is run. */
export interface ModelShape {
  /** GGUF's `general.architecture`, or `model_type` in config.json. */
  architecture: string | null;
  trainedContextTokens: number | null;
  /** Null for a base model. Empty if the engine is known to bring its own. */
  chatTemplate: string | null;
  /** The 16-bit KV cache of one request of that length. */
  kvBytes(contextTokens: number): number;
  /** What llama.cpp works in, on each device. Absent where the files do not give the layers' widths. */
  computeBytes?(contextTokens: number, batchTokens?: number): number;
}

// That of an 8B Llama, which is on the large side.
const FALLBACK_KV_BYTES_PER_TOKEN = 128 * 1024;

/** For files that do not give their layout. The first load measures the truth. */
export function fallbackKvBytes(contextTokens: number): number {
  return contextTokens * FALLBACK_KV_BYTES_PER_TOKEN;
}
