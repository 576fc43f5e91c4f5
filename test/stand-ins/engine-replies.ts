import { readdirSync, readFileSync } from "node:fs";
import * as fc from "fast-check";
import type { JsonObject } from "../../schema/json.ts";
import { Assembler } from "../../schema/reply/assembler.ts";
import type { Stamp, StreamConverter } from "../../workers/dialects/dialect.ts";
import { EventConversion } from "../../workers/dialects/event-conversion.ts";

// Engines' replies for the tests of dialects: generated in every shape that engines give them, and recorded.

export const STAMP: Stamp = { id: "req_1", arrivedMs: 0, now: () => 0 };
export const USAGE = { prompt_tokens: 30, completion_tokens: 7, prompt_tokens_details: { cached_tokens: 20 } };

export const chunkOf = (delta: object, finish_reason: string | null = null, more: object = {}): JsonObject => ({
  choices: [{ index: 0, delta, finish_reason, ...more }],
});

export const callDelta = (index: number, text: string, name?: string, id?: string): object => ({
  tool_calls: [{ index, id, function: { name, arguments: text } }],
});

export function streamOf(chunks: JsonObject[], newline = "\n"): string {
  const data = [...chunks.map((chunk) => JSON.stringify(chunk)), "[DONE]"];
  return data.map((each) => `data: ${each}${newline}${newline}`).join("");
}

export function assembled(chunks: JsonObject[]): JsonObject {
  const assembler = new Assembler();
  for (const chunk of structuredClone(chunks)) assembler.add(chunk);
  return assembler.result(true);
}

/** Feeds `stream` in reads of these sizes in bytes, over and over. */
export function converted(converter: StreamConverter, stream: string, sizes = [Infinity]): string {
  const [bytes, decoder, conversion] = [Buffer.from(stream), new TextDecoder(), new EventConversion(converter)];
  const sent = cut(bytes, sizes).map((read) => conversion.feed(decoder.decode(read, { stream: true })));
  return sent.join("") + (conversion.over ? "" : conversion.cut());
}

function cut<T extends { length: number; slice(from: number, to: number): T }>(whole: T, sizes: number[]): T[] {
  const pieces: T[] = [];
  for (let at = 0; at < whole.length; ) {
    const size = sizes[pieces.length % sizes.length]!;
    pieces.push(whole.slice(at, at + size));
    at += size;
  }
  return pieces;
}

const sizes = fc.array(fc.integer({ min: 1, max: 24 }), { minLength: 1, maxLength: 6 });
const prose = fc.string({ unit: fc.constantFrom(...'ab {}"\\\né😀') });
const json = fc.oneof(fc.dictionary(prose, fc.oneof(prose, fc.dictionary(prose, prose))), fc.array(prose), prose);
const toolArguments = fc.oneof(
  { weight: 4, arbitrary: json.map((value) => JSON.stringify(value)) },
  fc.constantFrom("", " ", "null", "no JSON", ' {"a": 1}\n'),
);

export const engineReplies = fc
  .record({
    ...{ thinking: prose, text: prose, pieceSizes: sizes, readSizes: sizes },
    calls: fc.array(toolArguments, { maxLength: 3 }),
    /** Which open call each next fragment belongs to. */
    turns: fc.array(fc.nat(2), { minLength: 1 }),
    reasoningName: fc.constantFrom("reasoning", "reasoning_content"),
    finish: fc.constantFrom("stop", "length", "tool_calls"),
    ...{ hasIds: fc.boolean(), finishesApart: fc.boolean(), newline: fc.constantFrom("\n", "\r\n") },
  })
  .map((reply) => {
    const pieces = (text: string) => cut(text, reply.pieceSizes);
    const deltas: object[] = [
      { role: "assistant", content: null },
      ...pieces(reply.thinking).map((text) => ({ [reply.reasoningName]: text })),
      ...pieces(reply.text).map((content) => ({ content })),
    ];
    let open = reply.calls.map((text, index) => [
      callDelta(index, "", `tool_${index}`, reply.hasIds ? `id_${index}` : undefined),
      ...pieces(text).map((piece) => callDelta(index, piece)),
    ]);
    for (; open.length > 0; open = open.filter((fragments) => fragments.length > 0)) {
      deltas.push(open[reply.turns[deltas.length % reply.turns.length]! % open.length]!.shift()!);
    }
    if (reply.finishesApart) deltas.push({});
    const chunks = deltas.map((delta, index) => chunkOf(delta, index === deltas.length - 1 ? reply.finish : null));
    chunks.push({ choices: [], usage: USAGE });
    return { ...reply, stream: streamOf(chunks, reply.newline), whole: assembled(chunks) };
  });

const FIXTURES = new URL("../fixtures/", import.meta.url);

export const recordedReplies = readdirSync(FIXTURES)
  .filter((name) => name.endsWith(".sse"))
  .map((name) => {
    const stream = readFileSync(new URL(name, FIXTURES), "utf8");
    return {
      name,
      stream,
      whole: assembled([...stream.matchAll(/^data: (\{.*)$/gm)].map(([, data]) => JSON.parse(data!))),
    };
  });
