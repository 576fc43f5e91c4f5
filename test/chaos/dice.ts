import { createHash } from "node:crypto";

/** Draws that depend only on the words it was made from, so that each request and fault of a seed repeats. */
export class Dice {
  readonly #name: string;
  #throws = 0;

  constructor(...words: (string | number)[]) {
    this.#name = words.join(" ");
  }

  /** Both ends are included. */
  between(low: number, high: number): number {
    const hash = createHash("sha256")
      .update(`${this.#name} ${this.#throws++}`)
      .digest();
    return low + (hash.readUInt32BE() % (high - low + 1));
  }

  oneOf<T>(items: readonly T[]): T {
    return items[this.between(0, items.length - 1)]!;
  }
}
