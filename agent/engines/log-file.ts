import { createHash } from "node:crypto";
import { closeSync, fstatSync, mkdirSync, openSync, readSync, renameSync, rmSync, writeSync } from "node:fs";
import { dirname, join } from "node:path";
import { type LogPage, MAX_LOG_LINE_CHARS, MAX_LOG_LINES } from "../../schema/host-care.ts";
import { MIB } from "../../schema/units.ts";

// A lane's log is a file and one older file. Each begins by saying how many bytes came before it, so a cursor is a
// count of bytes that stays good through rotations, and through restarts of the engine and of the agent.

const MAX_FILE_BYTES = 4 * MIB;
const MAX_NAME_CHARS = 60;
const PAGE_BYTES = 64 * 1024;
const HEADER = /^# after (\d{1,15}) bytes\n/;
const MAX_HEADER_BYTES = 32;
const LINE_BREAK = 0x0a;

/** `start` and `end` are cursors. */
interface Part {
  file: number;
  headerBytes: number;
  start: number;
  end: number;
}

export function logPath(dataDir: string, model: string): string {
  const name = model.replace(/[^a-z\d_-]+/g, "-").slice(0, MAX_NAME_CHARS);
  // Two models must never share a file, even where the disk ignores case.
  const suffix = name === model ? "" : `-${createHash("sha256").update(model).digest("hex").slice(0, 8)}`;
  return join(dataDir, "logs", `${name}${suffix}.log`);
}

/** Appends to a log. It never fails: a full disk must not take the engine down. */
export class LogFile {
  readonly #path: string;
  #part: Part | null = null;

  constructor(path: string) {
    this.#path = path;
    try {
      mkdirSync(dirname(path), { recursive: true, mode: 0o700 });
      this.#part = openPart(path, "a+");
    } catch {}
  }

  write(line: string): void {
    try {
      if (this.#part && this.#part.end - this.#part.start >= MAX_FILE_BYTES) this.#rotate(this.#part.end);
      if (this.#part) this.#part.end += writeSync(this.#part.file, `${line}\n`);
    } catch {
      this.close();
    }
  }

  close(): void {
    if (this.#part) closeSync(this.#part.file);
    this.#part = null;
  }

  #rotate(start: number): void {
    this.close();
    renameSync(this.#path, `${this.#path}.1`);
    this.#part = { file: openSync(this.#path, "a", 0o600), headerBytes: 0, start, end: start };
    this.#part.headerBytes = writeSync(this.#part.file, `# after ${start} bytes\n`);
  }
}

export function removeLaneLog(dataDir: string, model: string): void {
  try {
    for (const suffix of ["", ".1"]) rmSync(logPath(dataDir, model) + suffix, { force: true });
  } catch {}
}

/** The whole lines after a cursor, or with none the last ones. */
export function readLaneLog(dataDir: string, model: string, after: number | null): LogPage {
  const parts = [".1", ""].flatMap((suffix) => {
    try {
      return openPart(logPath(dataDir, model) + suffix, "r");
    } catch {
      return [];
    }
  });
  try {
    return readPage(parts, after);
  } finally {
    for (const { file } of parts) closeSync(file);
  }
}

function readPage(parts: Part[], after: number | null): LogPage {
  const [start, end] = [parts[0]?.start ?? 0, parts.at(-1)?.end ?? 0];
  // A cursor beyond the end is of a log that has since been deleted.
  const gap = after !== null && (after < start || after > end);
  const from = gap ? start : (after ?? Math.max(start, end - PAGE_BYTES));
  const bytes = Buffer.concat(parts.map((part) => readRange(part, from, from + PAGE_BYTES)));
  const lines: string[] = [];
  // The last lines are read from wherever a page's length lands, which may be inside one.
  let at = after === null && from > start ? bytes.indexOf(LINE_BREAK) + 1 : 0;
  const room = after === null ? Infinity : MAX_LOG_LINES;
  for (
    let next = bytes.indexOf(LINE_BREAK, at);
    next >= 0 && lines.length < room;
    next = bytes.indexOf(LINE_BREAK, at)
  ) {
    lines.push(bytes.toString("utf8", at, next).slice(0, MAX_LOG_LINE_CHARS));
    at = next + 1;
  }
  return { lines: lines.slice(-MAX_LOG_LINES), cursor: from + at, gap, more: at > 0 && from + at < end };
}

function readRange({ file, headerBytes, start, end }: Part, from: number, to: number): Buffer {
  const first = Math.max(from, start);
  const buffer = Buffer.alloc(Math.max(0, Math.min(to, end) - first));
  return buffer.subarray(0, readSync(file, buffer, 0, buffer.length, headerBytes + first - start));
}

function openPart(path: string, flags: "r" | "a+"): Part {
  const file = openSync(path, flags, 0o600);
  const head = Buffer.alloc(MAX_HEADER_BYTES);
  readSync(file, head, 0, head.length, 0);
  const [header = "", before = 0] = HEADER.exec(head.toString("latin1")) ?? [];
  const start = Number(before);
  return { file, headerBytes: header.length, start, end: start + fstatSync(file).size - header.length };
}
