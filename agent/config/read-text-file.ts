import { isUtf8 } from "node:buffer";
import { closeSync, openSync, readSync } from "node:fs";
import { Failure } from "../../schema/failure.ts";
import { MIB } from "../../schema/units.ts";
import { describeFileError } from "./file-error.ts";

const MAX_TEXT_BYTES = 64 * MIB;
const CHUNK_BYTES = 64 * 1024;

/** Reads UTF-8 or UTF-16 text, with or without a byte-order mark. */
export function readTextFile(path: string, maxBytes = MAX_TEXT_BYTES): string {
  const bytes = readBounded(path, maxBytes);
  const encoding = detectEncoding(bytes);
  const text = decode(bytes, encoding);
  if (text !== null && !text.includes("\0")) return text.replace(/^\uFEFF+/, "");
  const fault =
    text === null && encoding === "utf-8"
      ? `line ${firstBadLine(bytes)} is not UTF-8`
      : "it is not UTF-8 or UTF-16 text";
  throw new Failure(`Cannot read ${path}: ${fault}; save the file as UTF-8.`);
}

// A pipe has no size to ask for, so the bound applies to what is read.
function readBounded(path: string, maxBytes: number): Buffer {
  const chunks: Buffer[] = [];
  const buffer = Buffer.allocUnsafe(CHUNK_BYTES);
  let file: number | undefined;
  try {
    file = openSync(path, "r");
    for (let total = 0; total <= maxBytes; ) {
      const count = readSync(file, buffer);
      if (count === 0) return Buffer.concat(chunks);
      chunks.push(Buffer.from(buffer.subarray(0, count)));
      total += count;
    }
  } catch (error) {
    throw new Failure(`Cannot read ${path}: ${describeFileError(error)}.`);
  } finally {
    if (file !== undefined) closeSync(file);
  }
  throw new Failure(
    `Cannot read ${path}: it is over the limit of ${maxBytes / MIB} MiB; check that it is the right file.`,
  );
}

type Encoding = "utf-8" | "utf-16le" | "utf-16be";

// Without a mark, UTF-16 shows in the zero half of its first, ASCII, character.
function detectEncoding([first, second]: Buffer): Encoding {
  if ((first === 0xff && second === 0xfe) || (first && second === 0)) return "utf-16le";
  if ((first === 0xfe && second === 0xff) || (first === 0 && second)) return "utf-16be";
  return "utf-8";
}

function decode(bytes: Buffer, encoding: Encoding): string | null {
  try {
    return new TextDecoder(encoding, { fatal: true }).decode(bytes);
  } catch {
    return null;
  }
}

function firstBadLine(bytes: Buffer): number {
  for (let line = 1, start = 0; ; line++) {
    const end = bytes.indexOf("\n", start);
    if (end < 0 || !isUtf8(bytes.subarray(start, end))) return line;
    start = end + 1;
  }
}
