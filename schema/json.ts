import { isInteger, isSafeNumber, parse, stringify } from "lossless-json";

export type JsonObject = Record<string, unknown>;

// A 64-bit seed does not survive a JavaScript number. The slower parser runs only where one may stand.
const LONG_INTEGER = /[:,[]\s*-?\d{16}/;

/** Parses JSON that will be written out again, keeping long integers exact as bigints. */
export function parseExact(text: string): unknown {
  if (!LONG_INTEGER.test(text)) return JSON.parse(text);
  return parse(text, null, {
    parseNumber: (digits) => (isInteger(digits) && !isSafeNumber(digits) ? BigInt(digits) : Number(digits)),
    onDuplicateKey: ({ newValue }) => newValue,
  });
}

export function stringifyExact(value: JsonObject): string {
  try {
    return JSON.stringify(value);
  } catch {
    return stringify(value) ?? "";
  }
}

export function isObject(value: unknown): value is JsonObject {
  return typeof value === "object" && value !== null && !Array.isArray(value);
}

/** The object that `text` holds, or undefined when it holds anything else. */
export function parseObject(text: string): JsonObject | undefined {
  try {
    const value: unknown = JSON.parse(text);
    return isObject(value) ? value : undefined;
  } catch {
    return undefined;
  }
}
