import type { Completion } from "../../schema/tunnel/messages.ts";
import { MIB } from "../../schema/units.ts";

const PREFIX = "handover:";
/** The edge asks as soon as its client has read the rest. One that it has not asked for by now never will be. */
const KEEP_MS = 10 * 60_000;
const MAX_TEXT_CHARS_IN_ALL = 16 * MIB;

/** An answer as far as one host's part of it has gone to the client. */
export interface Unfinished {
  completion: Completion;
  /** Of the whole answer. */
  tokens: number;
  /** Of this host's part. */
  text: string;
}

interface Break {
  status: number;
  error: string;
  /** The data of the event that ends the stream, if nothing goes on with it. */
  event: string;
}

export interface Handover extends Break {
  /** Null if the coordinator has since lost its memory. */
  unfinished: Unfinished | null;
}

/**
 * Streams that broke, until the edge asks. That one broke is stored, since a stream of which nothing is known is taken
 * to have finished. Its text is not: replies are stored only for teams that ask for that.
 */
export class Handovers {
  readonly #kv: SyncKvStorage;
  readonly #unfinished = new Map<string, Unfinished>();
  #textChars = 0;
  #sweptAt = 0;

  constructor(kv: SyncKvStorage) {
    this.#kv = kv;
  }

  put(requestId: string, broken: Break, unfinished: Unfinished): void {
    this.sweep();
    this.#kv.put(PREFIX + requestId, { ...broken, at: Date.now() });
    if (this.#textChars + unfinished.text.length > MAX_TEXT_CHARS_IN_ALL) return;
    this.#unfinished.set(requestId, unfinished);
    this.#textChars += unfinished.text.length;
  }

  take(requestId: string): Handover | null {
    const broken = this.#kv.get<Break>(PREFIX + requestId);
    if (!broken) return null;
    const unfinished = this.#unfinished.get(requestId) ?? null;
    this.#kv.delete(PREFIX + requestId);
    this.#unfinished.delete(requestId);
    this.#textChars -= unfinished?.text.length ?? 0;
    return { ...broken, unfinished };
  }

  sweep(): void {
    const limit = Date.now() - KEEP_MS;
    if (this.#sweptAt > limit) return;
    this.#sweptAt = Date.now();
    for (const [key, { at }] of [...this.#kv.list<{ at: number }>({ prefix: PREFIX })]) {
      if (at < limit) this.take(key.slice(PREFIX.length));
    }
  }
}
