import { expect, vi } from "vitest";
import type { RequestItem } from "../../schema/request-record.ts";
import { numberedText } from "../stand-ins/engine/chunks.ts";
import { eventsOf, type Fleet, textOf } from "./fleet.ts";

/** A reply that is read as it comes, so that a test can cause faults at points in it. */
export class FollowedStream {
  text = "";
  readonly id: string;
  readonly provider: string;
  /** The whole text. It rejects if the connection is cut. */
  readonly done: Promise<string>;

  constructor(response: Response) {
    this.id = response.headers.get("x-request-id")!;
    this.provider = response.headers.get("x-laneway-provider")!;
    this.done = this.#read(response);
    this.done.catch(() => {});
  }

  /** A chat with a stand-in engine, whose usage comes last. */
  static async chat(fleet: Fleet, model: string, stand_in: object, fields: object = {}): Promise<FollowedStream> {
    const streamed = { stream: true, stream_options: { include_usage: true } };
    return new FollowedStream(await fleet.chat(model, { ...streamed, stand_in, ...fields }));
  }

  /** Waits for at least one more token. */
  advances(): Promise<void> {
    const count = () => this.text.split("data:").length;
    const before = count();
    return vi.waitFor(() => expect(count()).toBeGreaterThan(before), { timeout: 20_000, interval: 5 });
  }

  /** Each token once and in order, as one completion with one role and one finish. */
  async expectExact(tokens: number, finish = "stop"): Promise<void> {
    const events = eventsOf(await this.done);
    expect([events.pop(), textOf(events)]).toEqual(["[DONE]", numberedText(tokens)]);
    const choices = events.flatMap((event) => event.choices);
    expect(choices.flatMap((choice) => choice.delta.role ?? choice.finish_reason ?? [])).toEqual(["assistant", finish]);
    expect(new Set(events.map(({ id, created }) => `${id} ${created}`)).size).toBe(1);
    expect(events.at(-1).usage.completion_tokens).toBe(tokens);
  }

  /** The start of the answer, then an error, and no finish. Returns the error. */
  async expectBroken(): Promise<{ code: string; message: string }> {
    const events = eventsOf(await this.done);
    const text = textOf(events);
    expect(text).toBe(numberedText(text.split(" ").length));
    expect(events.filter((event) => event === "[DONE]" || event.choices?.[0]?.finish_reason)).toEqual([]);
    expect(events.filter((event) => event.error)).toEqual([events.at(-1)]);
    return events.at(-1).error;
  }

  async #read(response: Response): Promise<string> {
    for await (const text of response.body!.pipeThrough(new TextDecoderStream())) this.text += text;
    return this.text;
  }
}

/** Waits until the request has one record, which has these fields. */
export function recorded(fleet: Fleet, id: string, fields: object): Promise<RequestItem> {
  return vi.waitFor(
    async () => {
      const { data } = await fleet.admin("GET", "/requests?limit=200");
      const records = data.filter((record: RequestItem) => record.id === id);
      expect(records).toMatchObject([fields]);
      return records[0];
    },
    { timeout: 20_000, interval: 200 },
  );
}
