import { closeSync, constants, fstatSync, openSync, readSync } from "node:fs";
import { Failure } from "../../schema/failure.ts";
import { MIB } from "../../schema/units.ts";
import { describeFileError } from "../config/file-error.ts";

// @huggingface/gguf would build the whole vocabulary, some 300,000 strings, for every model of every idle agent.
// This reader steps over long lists, in one window of fixed size.

const WINDOW_BYTES = 256 * 1024;
const MAX_HEADER_BYTES = 64 * MIB;
const MAX_KEPT_BYTES = 4 * MIB;
const MAX_KEYS = 4096;
const MAX_TENSORS = 65_536;
const MAX_DIMENSIONS = 8;
/** Enough for a list with one number for each layer. */
const MAX_KEPT_ITEMS = 4096;

/** Reads are synchronous, so all share it, and a folder of models leaves no dead buffers. */
const WINDOW = Buffer.allocUnsafe(WINDOW_BYTES);

const STRING = 8;
const LIST = 9;
/** By GGUF's number for the type. */
const SCALARS: Record<number, [bytes: number, read: (from: Buffer, at: number) => number]> = {
  0: [1, (from, at) => from.readUInt8(at)],
  1: [1, (from, at) => from.readInt8(at)],
  2: [2, (from, at) => from.readUInt16LE(at)],
  3: [2, (from, at) => from.readInt16LE(at)],
  4: [4, (from, at) => from.readUInt32LE(at)],
  5: [4, (from, at) => from.readInt32LE(at)],
  6: [4, (from, at) => from.readFloatLE(at)],
  7: [1, (from, at) => from.readUInt8(at)],
  10: [8, (from, at) => Number(from.readBigUInt64LE(at))],
  11: [8, (from, at) => Number(from.readBigInt64LE(at))],
  12: [8, (from, at) => from.readDoubleLE(at)],
};

/** Booleans are 0 and 1. Of a long list, or one of strings, only the length is kept. */
export type GgufValue = string | number | number[] | { length: number };

export interface GgufHeader {
  metadata: Record<string, GgufValue>;
  tensorNames: string[];
  /** Whether the file ends before its last tensor begins. */
  cutShort: boolean;
}

/** Throws a Failure that says what is wrong with the file. */
export function readGgufHeader(path: string): GgufHeader {
  let file: number | undefined;
  try {
    // Opening a pipe would otherwise wait for its writer.
    file = openSync(path, constants.O_RDONLY | constants.O_NONBLOCK);
    return new HeaderReader(file).read();
  } catch (error) {
    throw new Failure(`Cannot read the model ${path}: ${describeFileError(error)}.`);
  } finally {
    if (file !== undefined) closeSync(file);
  }
}

class HeaderReader {
  readonly #file: number;
  #windowStart = 0;
  #windowEnd = 0;
  #position = 0;
  #keptBytes = 0;

  constructor(file: number) {
    this.#file = file;
  }

  read(): GgufHeader {
    const { size } = fstatSync(this.#file);
    if (size < 4 || this.#text(4) !== "GGUF") throw new Error("it is not a GGUF file");
    const version = this.#u32();
    if (version !== 2 && version !== 3) throw new Error(`it is GGUF version ${version}, and only 2 and 3 are known`);
    const tensors = this.#count(MAX_TENSORS);
    const keys = this.#count(MAX_KEYS);
    const entries = Array.from({ length: keys }, () => [this.#string(), this.#value(this.#u32())] as const);

    let lastOffset = 0;
    const tensorNames = Array.from({ length: tensors }, () => {
      const name = this.#string();
      const dimensions = this.#u32();
      if (dimensions > MAX_DIMENSIONS) throw damaged();
      this.#position += 8 * dimensions + 4;
      lastOffset = Math.max(lastOffset, this.#count(Number.MAX_SAFE_INTEGER));
      return name;
    });
    return { metadata: Object.fromEntries(entries), tensorNames, cutShort: this.#position + lastOffset > size };
  }

  #value(type: number): GgufValue {
    if (type === STRING) return this.#string();
    if (type !== LIST) return this.#scalar(type);
    const itemType = this.#u32();
    const length = this.#count(MAX_HEADER_BYTES);
    if (itemType === STRING) {
      for (let item = 0; item < length; item++) this.#skip(this.#count(MAX_HEADER_BYTES));
    } else if (length > MAX_KEPT_ITEMS) {
      this.#skip(length * scalarOf(itemType)[0]);
    } else {
      this.#keep(8 * length);
      return Array.from({ length }, () => this.#scalar(itemType));
    }
    return { length };
  }

  #scalar(type: number): number {
    const [bytes, read] = scalarOf(type);
    return read(WINDOW, this.#take(bytes));
  }

  #string(): string {
    return this.#text(this.#count(WINDOW_BYTES));
  }

  #text(bytes: number): string {
    this.#keep(bytes);
    const at = this.#take(bytes);
    return WINDOW.toString("utf8", at, at + bytes);
  }

  #u32(): number {
    return WINDOW.readUInt32LE(this.#take(4));
  }

  #count(max: number): number {
    const count = this.#u32() + this.#u32() * 2 ** 32;
    if (count > max) throw damaged();
    return count;
  }

  #keep(bytes: number): void {
    this.#keptBytes += bytes;
    if (this.#keptBytes > MAX_KEPT_BYTES) throw damaged();
  }

  #skip(bytes: number): void {
    this.#position += bytes;
  }

  /** Moves past `bytes`, and returns where they lie in the window. */
  #take(bytes: number): number {
    const start = this.#position;
    this.#position += bytes;
    if (this.#position > this.#windowEnd) {
      if (this.#position > MAX_HEADER_BYTES) throw damaged();
      this.#windowStart = start;
      this.#windowEnd = start + readSync(this.#file, WINDOW, 0, WINDOW_BYTES, start);
      if (this.#position > this.#windowEnd) throw new Error("it is cut short");
    }
    return start - this.#windowStart;
  }
}

function scalarOf(type: number): (typeof SCALARS)[number] {
  const scalar = SCALARS[type];
  if (!scalar) throw damaged();
  return scalar;
}

function damaged(): Error {
  return new Error("its GGUF header is damaged");
}
