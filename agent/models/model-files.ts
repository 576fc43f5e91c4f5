export interface ModelFiles {
  format: "gguf" | "safetensors";
  /** What the engine is given: the first GGUF shard, or the folder. */
  path: string;
  weightFiles: string[];
  weightBytes: number;
  /** Lets a GGUF model read images or audio. */
  projector?: { path: string; bytes: number };
}
