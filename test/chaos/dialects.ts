import { eventsOf, HELLO, textOf } from "../harness/fleet.ts";

/** What a client makes of a reply that came to its end with status 200. */
export interface Reading {
  text: string;
  finished: boolean;
  /** The message of the dialect's own error, if the reply has one. */
  error: string | undefined;
}

export interface Dialect {
  name: string;
  path: string;
  streams: boolean;
  body(maxTokens: number): object;
  read(reply: string): Reading;
}

const joined = (pieces: (string | undefined)[]) => pieces.join("");

export const CHAT: Dialect = {
  name: "chat",
  path: "/v1/chat/completions",
  streams: true,
  body: (max_tokens) => ({ messages: HELLO, max_tokens, stream: true }),
  read(reply) {
    const events = eventsOf(reply);
    const finished = events.some((event) => event.choices?.[0]?.finish_reason) && events.at(-1) === "[DONE]";
    return { text: textOf(events), finished, error: events.find((event) => event.error)?.error.message };
  },
};

export const DIALECTS: Dialect[] = [
  CHAT,
  // A structured answer cannot be continued.
  {
    ...CHAT,
    name: "chat, structured",
    body: (max) => ({ ...CHAT.body(max), response_format: { type: "json_object" } }),
  },
  {
    name: "chat, unstreamed",
    path: CHAT.path,
    streams: false,
    body: (max_tokens) => ({ messages: HELLO, max_tokens }),
    read(reply) {
      const { choices: [choice] = [], error } = JSON.parse(reply);
      return { text: choice?.message.content ?? "", finished: Boolean(choice?.finish_reason), error: error?.message };
    },
  },
  {
    name: "Anthropic",
    path: "/v1/messages",
    streams: true,
    body: CHAT.body,
    read(reply) {
      const events = eventsOf(reply);
      return {
        text: joined(events.map(({ delta }) => delta?.text)),
        finished: events.some(({ type }) => type === "message_stop"),
        error: events.find(({ type }) => type === "error")?.error.message,
      };
    },
  },
  {
    name: "Responses",
    path: "/v1/responses",
    streams: true,
    body: (max_output_tokens) => ({ input: "Hello", max_output_tokens, stream: true }),
    read(reply) {
      const events = eventsOf(reply);
      return {
        text: joined(events.map(({ type, delta }) => (type === "response.output_text.delta" ? delta : ""))),
        finished: events.some(({ type }) => type === "response.completed" || type === "response.incomplete"),
        error: events.find(({ type }) => type === "response.failed")?.response.error.message,
      };
    },
  },
  {
    name: "Ollama",
    path: "/api/chat",
    streams: true,
    body: (num_predict) => ({ messages: HELLO, options: { num_predict } }),
    read(reply) {
      const lines = reply.split("\n").flatMap((line) => (line.trim() ? [JSON.parse(line)] : []));
      return {
        text: joined(lines.map(({ message }) => message?.content)),
        finished: lines.some(({ done }) => done),
        error: lines.find(({ error }) => error)?.error,
      };
    },
  },
];
