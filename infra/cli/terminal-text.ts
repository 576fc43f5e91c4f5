import { once } from "node:events";
import { Failure, messageOf } from "../../schema/failure.ts";
import { errorCode } from "../launcher/data-dir.ts";

const MIB_PER_GIB = 1024;
const UNSAFE = /[\p{Cc}\p{Bidi_Control}\p{Zl}\p{Zp}]/gu;

/** Hosts choose much of what is printed, and none may steer the terminal or forge a line. */
export function printable(text: string): string {
  return text.replace(/[\t\n\r]+/g, " ").replace(UNSAFE, "\uFFFD");
}

export function printLine(text: string): void {
  console.log(printable(text));
}

/** For a document whose unsafe characters all stand between double quotes. */
export function escapeUnsafe(text: string): string {
  const escaped = (char: string) => (char === "\n" ? char : `\\u${char.charCodeAt(0).toString(16).padStart(4, "0")}`);
  return text.replace(UNSAFE, escaped);
}

/** JSON escapes only the first 32 control characters by itself. */
export function printJson(value: unknown): void {
  console.log(escapeUnsafe(JSON.stringify(value, null, 2)));
}

export function printTable(rows: string[][], indent = ""): void {
  const widths: number[] = [];
  const cleanRows = rows.map((row) => row.map(printable));
  for (const row of cleanRows) {
    for (const [column, cell] of row.entries()) widths[column] = Math.max(widths[column] ?? 0, cell.length);
  }
  for (const row of cleanRows) {
    console.log(`${indent}${row.map((cell, column) => cell.padEnd(widths[column] ?? 0)).join("  ")}`.trimEnd());
  }
}

/** Each heading with its cell. */
export type Columns<Item> = Record<string, (item: Item) => string | number | null>;

export function printList<Item>(items: Item[], ifNone: string, columns: Columns<NoInfer<Item>>): void {
  const rowOf = (item: Item) => Object.values(columns).map((cell) => String(cell(item) ?? "") || "-");
  if (items.length === 0) printLine(ifNone);
  else printTable([Object.keys(columns), ...items.map(rowOf)]);
}

/** Exactly as it is into a file or a pipe, but harmless on a terminal. It holds one chunk at a time. */
export async function printDocument(chunks: AsyncIterable<string>): Promise<void> {
  const { stdout } = process;
  for await (const chunk of chunks) {
    const text = stdout.isTTY ? chunk.replaceAll("\r", "").split("\n").map(printable).join("\n") : chunk;
    try {
      if (!stdout.write(text)) await once(stdout, "drain");
    } catch (error) {
      // Whoever closed the pipe has read enough. A full disk is another matter.
      if (errorCode(error) === "EPIPE") return;
      throw new Failure(`Cannot write the output (${messageOf(error)}).`);
    }
  }
}

export function formatMs(ms: number | null): string {
  return ms === null ? "-" : ms < 1000 ? `${Math.round(ms)} ms` : `${(ms / 1000).toFixed(1)} s`;
}

export function formatTime(iso: string | null): string {
  return iso === null ? "-" : iso.replace(/\.\d+Z$/, "Z");
}

export function formatSize(mib: number): string {
  return mib < MIB_PER_GIB ? `${Math.round(mib)} MiB` : `${(mib / MIB_PER_GIB).toFixed(1)} GiB`;
}
