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
  /** Requests that each client sends, one after another. */
  each?: number;
}

const TAIL_CHARS = 1000;

/** Each request's duration in ms. Throws unless every reply is whole. */
export async function durationsMs(
  { origin, headers }: Target,
  { path, body, mark, clients, each = 1 }: Load,
): Promise<number[]> {
  const pool = new Pool(origin, { connections: clients });
  const durations: number[] = [];
  const client = async () => {
    for (let turn = 0; turn < each; turn++) {
      const startedMs = performance.now();
      let [tail, whole] = ["", false];
      for await (const chunk of (await pool.request({ method: "POST", path, headers, body })).body) {
        tail = tail.slice(-mark.length) + chunk;
        whole ||= tail.includes(mark);
      }
      durations.push(performance.now() - startedMs);
      if (!whole) throw new Error(`An incomplete reply from ${path}: ${tail.slice(-TAIL_CHARS)}`);
    }
  };
  await Promise.all(Array.from({ length: clients }, client));
  await pool.close();
  return durations;
}
