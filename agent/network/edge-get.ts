import { request } from "undici";
import { dispatcherFor } from "./dispatcher.ts";

export interface EdgeGet {
  env: NodeJS.ProcessEnv;
  maxBytes: number;
  timeoutMs: number;
  credential?: string;
  signal?: AbortSignal | undefined;
}

/** One GET, read whole. It follows no redirect, so a credential goes nowhere else. */
export async function edgeGet(url: string, get: EdgeGet): Promise<{ status: number; body: Buffer }> {
  const dispatcher = dispatcherFor(get.env);
  const giveUp = () => void dispatcher.destroy();
  get.signal?.addEventListener("abort", giveUp);
  try {
    const headers = get.credential ? { authorization: `Bearer ${get.credential}` } : {};
    const response = await request(url, { headers, dispatcher, signal: AbortSignal.timeout(get.timeoutMs) });
    const chunks: Buffer[] = [];
    let bytes = 0;
    for await (const chunk of response.body) {
      bytes += chunk.length;
      if (bytes > get.maxBytes) throw new Error(`it sent over ${get.maxBytes} bytes`);
      chunks.push(chunk);
    }
    return { status: response.statusCode, body: Buffer.concat(chunks) };
  } finally {
    get.signal?.removeEventListener("abort", giveUp);
    await dispatcher.destroy();
  }
}
