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

/** One word of a command line that is meant to be pasted. */
export function shellWord(text: string): string {
  return /^[\w@%+:,./-]+$/.test(text) ? text : `'${text.replaceAll("'", "'\\''")}'`;
}
