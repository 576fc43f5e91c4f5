/** The values of a metric's series in Prometheus's text format, whatever their labels. */
export function seriesOf(text: string, name: string): number[] {
  const lines = text.matchAll(new RegExp(`^${name}(?:\\{.*\\})? (\\S+)`, "gm"));
  return [...lines].map((line) => Number(line[1])).filter((value) => value >= 0 && value < Number.MAX_SAFE_INTEGER);
}

/** Null if none of the metrics is there. */
export function totalOf(text: string, ...names: string[]): number | null {
  const values = names.flatMap((name) => seriesOf(text, name));
  return values.length === 0 ? null : values.reduce((sum, value) => sum + value);
}
