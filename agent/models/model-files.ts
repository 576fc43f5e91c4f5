export interface ModelFiles {
  format: "gguf" | "safetensors";
  /** What the engine is given: the first GGUF shard, or the folder. */
  path: string;
  weightFiles: string[];
  weightBytes: number;
}
