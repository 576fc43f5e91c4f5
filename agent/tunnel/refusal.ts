import { z } from "zod";
import { parseObject } from "../../schema/json.ts";

const MAX_BODY_CHARS = 16 * 1024;

const errorBody = z.object({ error: z.object({ code: z.string(), message: z.string().max(1000) }) });

export interface Refusal {
  /** Null when the answer did not come from a Laneway edge, but from a proxy or another server. */
  code: string | null;
  message: string;
}

export async function readStart(body: AsyncIterable<Uint8Array>): Promise<string> {
  let text = "";
  for await (const chunk of body) {
    text += Buffer.from(chunk).toString();
    if (text.length > MAX_BODY_CHARS) break;
  }
  return text;
}

export function refusalOf(status: number, text: string): Refusal {
  const { data } = errorBody.safeParse(parseObject(text));
  if (!data) return { code: null, message: `it answered with status ${status}` };
  return { code: data.error.code, message: data.error.message.replace(/\p{Cc}/gu, " ") };
}
