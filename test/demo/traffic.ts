import { setTimeout as delay } from "node:timers/promises";
import type { Fleet } from "../harness/fleet.ts";
import { type DemoModel, MODELS, type ModelName } from "./scenario.ts";

const MEAN_GAP_MS = 900;
const MEAN_BURST_GAP_MS = 14_000;
const MAX_OPEN = 100;

const NAMES = Object.keys(MODELS) as ModelName[];
const WEIGHTED = NAMES.flatMap((name) => Array<ModelName>(MODELS[name].weight).fill(name));

const between = (low: number, high: number) => low + Math.floor(Math.random() * (high - low + 1));
const oneOf = <T>(items: T[]): T => items[between(0, items.length - 1)]!;

/** Sends steady requests, and bursts for one model at a time, until the signal aborts. */
export async function playTraffic(fleet: Fleet, keys: string[], signal: AbortSignal): Promise<void> {
  let open = 0;
  const send = async (model: ModelName, key: string) => {
    if (open >= MAX_OPEN) return;
    open++;
    const text = `Note ${between(1, 1e6)}: ${"word ".repeat(between(60, 2400))}`;
    const { type }: DemoModel = MODELS[model];
    const chat = { messages: [{ role: "user", content: text }], stream: true, stand_in: { tokens: between(30, 160) } };
    const pending = type
      ? fleet.call("POST", "/v1/embeddings", { model, input: text }, { key })
      : fleet.chat(model, chat, { key });
    // The dashboard is where a failure shows.
    await pending.then((response) => response.text()).catch(() => {});
    open--;
  };
  const every = async (meanMs: number, act: () => void) => {
    while (!signal.aborted) {
      act();
      await delay(meanMs * (0.25 + 1.5 * Math.random()), null, { signal }).catch(() => {});
    }
  };
  await Promise.all([
    every(MEAN_GAP_MS, () => void send(oneOf(WEIGHTED), oneOf(keys))),
    every(MEAN_BURST_GAP_MS, () => {
      const [model, key] = [oneOf(NAMES), oneOf(keys)];
      for (let left = between(5, 16); left > 0; left--) void send(model, key);
    }),
  ]);
}
