import { shellWord } from "../../../../schema/install.ts";
import type { ChatBody } from "./stream-chat.ts";

// The same call in other languages. JSON's strings and numbers are also Python's and JavaScript's.

export const SAMPLES = {
  curl: (origin: string, body: ChatBody): string =>
    `curl -N ${shellWord(`${origin}/v1/chat/completions`)} \\
  -H "Authorization: Bearer $LANEWAY_API_KEY" \\
  -H "Content-Type: application/json" \\
  -d ${shellWord(JSON.stringify({ ...body, stream: true }, null, 2).replaceAll("\n", "\n  "))}`,

  Python: (origin: string, body: ChatBody): string =>
    `import os
from openai import OpenAI

client = OpenAI(
    base_url="${origin}/v1",
    api_key=os.environ["LANEWAY_API_KEY"],
)
stream = client.chat.completions.create(
${argumentsOf(body, "    ", "=")}
    stream=True,
)
for chunk in stream:
    if chunk.choices:
        print(chunk.choices[0].delta.content or "", end="")`,

  JavaScript: (origin: string, body: ChatBody): string =>
    `import OpenAI from "openai";

const client = new OpenAI({
  baseURL: "${origin}/v1",
  apiKey: process.env.LANEWAY_API_KEY,
});
const stream = await client.chat.completions.create({
${argumentsOf(body, "  ", ": ")}
  stream: true,
});
for await (const chunk of stream) {
  process.stdout.write(chunk.choices[0]?.delta.content ?? "");
}`,
};

function argumentsOf({ messages, ...rest }: ChatBody, indent: string, binder: string): string {
  const lines = [
    ...Object.entries(rest).flatMap(([name, value]) =>
      value === undefined ? [] : `${name}${binder}${JSON.stringify(value)},`,
    ),
    `messages${binder}[`,
    ...messages.map(({ role, content }) => `${indent}{"role": "${role}", "content": ${JSON.stringify(content)}},`),
    "],",
  ];
  return lines.map((line) => indent + line).join("\n");
}
