import { toHex } from "../../schema/hash-secret.ts";

export { toHex };

const TIME_DIGITS = 12;
const COUNTS = 0x10000;

let count = 0;
let countedMs = 0;

/** An id that sorts by when it was made. */
export function newId(prefix: Lowercase<string>): string {
  const now = Date.now();
  count = now === countedMs ? (count + 1) % COUNTS : 0;
  countedMs = now;
  const time = now.toString(16).padStart(TIME_DIGITS, "0") + count.toString(16).padStart(4, "0");
  return `${prefix}_${time}${crypto.randomUUID().slice(-12)}`;
}

/** Sorts before every id of that prefix made at `ms` or later, and after every earlier one. */
export function idAt(prefix: Lowercase<string>, ms: number): string {
  return `${prefix}_${Math.max(0, ms).toString(16).padStart(TIME_DIGITS, "0")}`;
}

export function randomHex(bytes: number): string {
  return toHex(crypto.getRandomValues(new Uint8Array(bytes)));
}
