// Prometheus's text format, version 0.0.4.

export const EXPOSITION_TYPE = "text/plain; version=0.0.4; charset=utf-8";

export type Labels = Record<string, string>;
/** An unknown value is left out, since unknown is not zero. */
type Add = (labels: Labels, value: number | null | undefined) => void;
/** `counts` has one for each bound and one for the rest, and is not cumulative. */
type Observe = (labels: Labels, histogram: { counts: readonly number[]; sumMs: number }) => void;

/** Values that are given the same labels add up, so no series can appear twice. */
export class Exposition {
  readonly #families: { head: string; series: Map<string, number> }[] = [];

  counter(name: string, help: string): Add {
    return this.#simple(name, "counter", help);
  }

  gauge(name: string, help: string): Add {
    return this.#simple(name, "gauge", help);
  }

  /** It takes milliseconds, and shows seconds. */
  histogram(name: string, help: string, boundsMs: readonly number[]): Observe {
    const add = this.#family(name, "histogram", help);
    const bounds = [...boundsMs.map((ms) => String(ms / 1000)), "+Inf"];
    return (labels, { counts, sumMs }) => {
      let total = 0;
      for (const [index, le] of bounds.entries()) {
        total += counts[index] ?? 0;
        add("_bucket", { ...labels, le }, total);
      }
      add("_sum", labels, sumMs / 1000);
      add("_count", labels, total);
    };
  }

  text(): string {
    const lines = this.#families.flatMap(({ head, series }) => [head, ...[...series].map((pair) => pair.join(" "))]);
    return `${lines.join("\n")}\n`;
  }

  #simple(name: string, type: string, help: string): Add {
    const add = this.#family(name, type, help);
    return (labels, value) => {
      if (typeof value === "number") add("", labels, value);
    };
  }

  #family(name: string, type: string, help: string): (suffix: string, labels: Labels, value: number) => void {
    const series = new Map<string, number>();
    this.#families.push({ head: `# HELP ${name} ${help}\n# TYPE ${name} ${type}`, series });
    return (suffix, labels, value) => {
      const pairs = Object.entries(labels).map(([label, text]) => `${label}="${escaped(text)}"`);
      const key = `${name}${suffix}{${pairs.join(",")}}`;
      series.set(key, (series.get(key) ?? 0) + value);
    };
  }
}

function escaped(text: string): string {
  return text.replace(/[\\"]/g, "\\$&").replaceAll("\n", "\\n");
}
