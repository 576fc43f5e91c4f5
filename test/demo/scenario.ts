// The demo's fleet has memory for about half of its models, so that the planner always has something to decide.
import type { Behaviour } from "../stand-ins/install-stand-ins.ts";

export interface DemoModel {
  engine: "vllm" | "llama.cpp";
  mib: number;
  gpus?: number;
  type?: "embedding";
  tokenMs: number;
  /** Its share of the steady traffic. Bursts go to any model. */
  weight: number;
  settings: object;
}

const priced = (description: string, input: number, output: number, aliases: string[] = []) => ({
  description,
  aliases,
  prices: { input: input * 1e6, output: output * 1e6 },
});

export const MODELS = {
  "chat-8b": { engine: "vllm", mib: 17_200, tokenMs: 22, weight: 8, settings: priced("General chat", 2, 6, ["chat"]) },
  "coder-7b": { engine: "vllm", mib: 14_800, tokenMs: 20, weight: 3, settings: priced("Code completion", 2, 5) },
  "coder-32b": {
    ...{ engine: "vllm", mib: 39_000, gpus: 2, tokenMs: 38, weight: 1 },
    settings: priced("Code review and agents", 8, 24, ["coder"]),
  },
  "reasoner-27b": { engine: "vllm", mib: 34_500, tokenMs: 35, weight: 1, settings: priced("Hard problems", 7, 28) },
  "vision-12b": { engine: "vllm", mib: 21_000, tokenMs: 28, weight: 1, settings: priced("Documents", 4, 12) },
  "writer-14b": { engine: "llama.cpp", mib: 10_400, tokenMs: 33, weight: 1, settings: priced("Long prose", 3, 9) },
  "mini-4b": { engine: "llama.cpp", mib: 5600, tokenMs: 16, weight: 2, settings: priced("Quick summaries", 1, 2) },
  embedder: {
    ...{ engine: "vllm", type: "embedding", mib: 2400, tokenMs: 0, weight: 3 },
    settings: priced("Search embeddings", 1, 0),
  },
} satisfies Record<string, DemoModel>;
export type ModelName = keyof typeof MODELS;

/** Each has two models that no other host has and that do not fit together, or the router would spare it all switching. */
export const HOSTS: { name: string; site: string; gpusMib: number[]; models: ModelName[] }[] = [
  { name: "atlas", site: "lab", gpusMib: [24_564, 24_564], models: ["chat-8b", "coder-7b", "coder-32b", "embedder"] },
  { name: "birch", site: "campus", gpusMib: [46_068], models: ["chat-8b", "reasoner-27b", "vision-12b"] },
  { name: "cedar", site: "home", gpusMib: [16_376], models: ["writer-14b", "mini-4b"] },
];

/** It takes one model's overflow. Were that a large one, its host would seldom have to switch. */
export const CLOUD = {
  name: "stand-in-cloud",
  api_keys: ["sk-demo-first-4f2a9c71", "sk-demo-second-b83e05d6"],
  models: [{ name: "writer-14b" }],
};

export const TEAMS = [
  { name: "Research", limits: { spend_per_month: 200e6 }, keys: ["notebooks", "eval-runs"] },
  { name: "Platform", limits: { tokens_per_day: 20e6 }, keys: ["code-review", "search"] },
  { name: "Support", limits: { spend_per_day: 10e6, concurrent: 24 }, keys: ["helpdesk"] },
];

/** Switches are several times quicker than on real GPUs, so that a minute shows a few. */
export function behaviourOf({ engine, mib, tokenMs }: DemoModel): Behaviour {
  const loadMs = 1500 + mib / (engine === "vllm" ? 8 : 6);
  return { awakeMib: mib, asleepMib: mib / 25, loadMs, sleepMs: 700, wakeMs: 900 + mib / 30, prefillMs: 120, tokenMs };
}
