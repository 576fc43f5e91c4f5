/** In Markdown, to paste into docs/benchmarks.md. */
export function printTable(head: string[], rows: (string | number)[][]): void {
  console.log(`\n${[head, head.map(() => "---"), ...rows].map((row) => `| ${row.join(" | ")} |`).join("\n")}`);
}

export interface Verdict {
  measure: string;
  figure: string;
  target: string;
  met: boolean;
}

/** A missed target fails the command. */
export function printVerdicts(verdicts: Verdict[]): void {
  const rows = verdicts.map(({ measure, figure, target, met }) => [measure, met ? figure : `**${figure}**`, target]);
  printTable(["Measure", "Laneway", "Target"], rows);
  if (verdicts.some(({ met }) => !met)) process.exitCode = 1;
}

export const percent = (share: number) => `${(share * 100).toFixed(1)}%`;
export const times = (ratio: number) => `${ratio.toFixed(2)}×`;
