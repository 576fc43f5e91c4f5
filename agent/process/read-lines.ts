import type { Readable } from "node:stream";

const MAX_LINE_CHARS = 2000;

/** Unlike readline, it keeps only the start of a long line, so output with no line break costs no memory. */
export function readLines(input: Readable, onLine: (line: string) => void): void {
  let begun = "";
  input.setEncoding("utf8").on("data", (chunk: string) => {
    const lines = (begun + chunk).split(/\r\n?|\n/);
    begun = (lines.pop() ?? "").slice(0, MAX_LINE_CHARS);
    for (const line of lines) onLine(line.slice(0, MAX_LINE_CHARS));
  });
  input.on("end", () => begun !== "" && onLine(begun));
}
