import { z } from "zod";

const PRINTABLE = /^[^\p{Cc}\p{Cs}]*$/u;

/** A name that a person chose. It may hold slashes, colons and spaces, but nothing that breaks a line. */
export const displayName = z
  .string()
  .min(1, "must not be empty")
  .max(200, "must be at most 200 characters")
  .regex(PRINTABLE, "must not hold control characters");

export const modelType = z.enum(["chat", "embedding", "rerank", "transcription", "speech", "image"]);
export type ModelType = z.infer<typeof modelType>;

export const engineName = z.enum(["vllm", "llama.cpp", "command", "external"]);
export type EngineName = z.infer<typeof engineName>;

export const priority = z.enum(["high", "normal", "low"]);
export type Priority = z.infer<typeof priority>;

export const labels = z
  .record(displayName, displayName)
  .refine((entries) => Object.keys(entries).length <= 32, "must have at most 32 labels");
