import { setMaxListeners } from "node:events";
import autocannon from "autocannon";
import { Pool } from "undici";

export interface Target {
  origin: string;
  headers: Record<string, string>;
}

export interface Load {
  path: string;
  body: string;
  /** What the end of a whole reply holds. */
  mark: string;
  clients: number;
  /** Each client sends one request after another for this long, and at least one. */
  forMs?: number;
}

const TAIL_CHARS = 300;
const DEADLINE_MS = 90_000;

/** The duration of each whole reply, and what was wrong with each of the others. */
export async function play({ origin, headers }: Target, { path, body, mark, clients, forMs = 0 }: Load) {
  const pool = new Pool(origin, { connections: clients });
  const [durationsMs, faults] = [[] as number[], [] as string[]];
  const signal = AbortSignal.timeout(forMs + DEADLINE_MS);
  setMaxListeners(0, signal);
  const send = async () => {
    const startedMs = performance.now();
    let [tail, whole] = ["", false];
    for await (const chunk of (await pool.request({ method: "POST", path, headers, body, signal })).body) {
      tail = tail.slice(-mark.length) + chunk;
      whole ||= tail.includes(mark);
    }
    if (whole) durationsMs.push(performance.now() - startedMs);
    else faults.push(tail.slice(-TAIL_CHARS));
  };
  const endMs = performance.now() + forMs;
  const client = async () => {
    do await send().catch((error) => faults.push(String(error)));
    while (performance.now() < endMs);
  };
  await Promise.all(Array.from({ length: clients }, client));
  await pool.destroy();
  return { durationsMs, faults };
}

/** Throws unless every reply is whole. */
export async function durationsMs(target: Target, load: Load): Promise<number[]> {
  const { durationsMs, faults } = await play(target, load);
  if (faults.length > 0) throw new Error(`${faults.length} replies from ${load.path} failed, such as: ${faults[0]}`);
  return durationsMs;
}

/** At 64 connections. Throws if any request fails. */
export async function requestsPerSecond({ origin, headers }: Target, path: string, body: string, seconds: number) {
  const load = { connections: 64, duration: seconds, timeout: 60 };
  const result = await autocannon({ url: origin + path, method: "POST", headers, body, ...load });
  const failed = result.errors + result.non2xx;
  if (failed > 0) throw new Error(`${failed} requests to ${origin} failed: ${JSON.stringify(result.statusCodeStats)}`);
  return result["2xx"] / result.duration;
}
