import { createParser } from "eventsource-parser";
import { Refusal, send, withQuery } from "../../api/call.ts";

const MAX_REPLY_CHARS = 1_000_000;

export interface ChatBody {
  model: string;
  messages: { role: string; content: string }[];
  temperature?: number;
  max_tokens?: number;
}

export interface Reply {
  content: string;
  reasoning: string;
  requestId?: string;
  /** These three come in headers, which a long wait sends before they are known. */
  model?: string;
  provider?: string;
  queueMs?: number;
  firstTokenMs?: number;
  tokens?: number;
  finish?: string;
}

interface Chunk {
  error?: { message: string };
  usage?: { completion_tokens: number };
  choices?: { finish_reason?: string; delta?: { content?: string; reasoning?: string; reasoning_content?: string } }[];
}

/** Tells `onReply` the whole reply so far, after each read. Throws if it fails or breaks off. */
export async function streamChat(
  body: ChatBody,
  keyId: string,
  signal: AbortSignal,
  onReply: (reply: Reply) => void,
): Promise<void> {
  const startedMs = performance.now();
  const fields = { ...body, stream: true, stream_options: { include_usage: true } };
  const response = await send("POST", withQuery("/playground", { key_id: keyId }), fields, signal);
  const reply: Reply = { content: "", reasoning: "", ...factsOf(response.headers, performance.now() - startedMs) };
  const parser = createParser({ onEvent: ({ data }) => void (data !== "[DONE]" && add(reply, JSON.parse(data))) });
  const reader = (response.body as ReadableStream<BufferSource>).pipeThrough(new TextDecoderStream()).getReader();
  const next = (): Promise<string | undefined> =>
    reader.read().then(
      ({ value }) => value,
      () => undefined,
    );
  for (let text: string | undefined = ""; text !== undefined; text = await next()) {
    try {
      parser.feed(text);
    } finally {
      if (reply.content || reply.reasoning) reply.firstTokenMs ??= performance.now() - startedMs;
      onReply({ ...reply });
    }
  }
  if (!reply.finish) throw new Refusal("The reply broke off before its end.");
}

function add(reply: Reply, { error, usage, choices }: Chunk): void {
  if (error) throw new Refusal(error.message);
  const { delta, finish_reason } = choices?.[0] ?? {};
  reply.content += delta?.content ?? "";
  reply.reasoning += delta?.reasoning_content ?? delta?.reasoning ?? "";
  reply.finish = finish_reason ?? reply.finish;
  reply.tokens = usage?.completion_tokens ?? reply.tokens;
  if (reply.content.length + reply.reasoning.length > MAX_REPLY_CHARS)
    throw new Refusal("The reply is too long to show, and was stopped.");
}

function factsOf(headers: Headers, elapsedMs: number): Partial<Reply> {
  const named = (name: string): string | undefined => decodeURIComponent(headers.get(name) ?? "") || undefined;
  // Its `queue` is only the last provider's, and a request may have moved from another's.
  const engine = /engine;dur=([\d.]+)/.exec(headers.get("server-timing") ?? "")?.[1];
  return {
    requestId: named("x-request-id"),
    model: named("x-laneway-model"),
    provider: named("x-laneway-provider"),
    queueMs: engine === undefined ? undefined : Math.max(0, elapsedMs - Number(engine)),
  };
}
