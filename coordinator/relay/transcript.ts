import type { Progress } from "../../schema/tunnel/progress.ts";
import { MIB } from "../../schema/units.ts";

/** About 60,000 tokens. */
const MAX_TEXT_BYTES = 256 * 1024;
const MAX_BYTES_PER_SESSION = 16 * MIB;
const FIRST_BYTES = 512;
const NOTHING = new Uint8Array();

/** What the transcripts of one session may still take. */
export class TranscriptRoom {
  freeBytes = MAX_BYTES_PER_SESSION;
}

/** The text and tokens of an answer as far as its client has been sent it, by the agent's word. */
export class Transcript {
  tokens: number;
  readonly #room: TranscriptRoom;
  #bytes: Uint8Array = NOTHING;
  #length = 0;
  #plain = true;
  #whole = true;

  constructor(room: TranscriptRoom, begunTokens: number) {
    this.#room = room;
    this.tokens = begunTokens;
  }

  /** Whether another lane could go on from `text`. */
  get continuable(): boolean {
    return this.#plain && this.#whole;
  }

  get text(): string {
    return new TextDecoder("utf-8", { fatal: false, ignoreBOM: true }).decode(this.#bytes.subarray(0, this.#length));
  }

  add({ tokens, plain, text }: Progress<Uint8Array>): void {
    this.tokens = tokens;
    this.#plain = plain;
    if (text.length === 0 || !this.#whole) return;
    const length = this.#length + text.length;
    if (length > this.#bytes.length) this.#grow(length);
    if (!this.#whole) return;
    this.#bytes.set(text, this.#length);
    this.#length = length;
  }

  /** The client was sent something of which this knows nothing. */
  spoil(): void {
    this.#whole = false;
  }

  release(): void {
    this.#room.freeBytes += this.#bytes.length;
    this.#bytes = NOTHING;
    this.#length = 0;
    this.#whole = false;
  }

  #grow(length: number): void {
    const capacity = Math.min(Math.max(FIRST_BYTES, 2 * length), MAX_TEXT_BYTES);
    const moreBytes = capacity - this.#bytes.length;
    this.#whole = length <= capacity && moreBytes <= this.#room.freeBytes;
    if (!this.#whole) return;
    this.#room.freeBytes -= moreBytes;
    const bytes = new Uint8Array(capacity);
    bytes.set(this.#bytes);
    this.#bytes = bytes;
  }
}
