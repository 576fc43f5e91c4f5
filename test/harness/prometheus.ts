export interface Sample {
  name: string;
  type: string;
  labels: Record<string, string>;
  value: number;
}

const LABEL = String.raw`([a-zA-Z_]\w*)="((?:[^"\\\n]|\\[\\"n])*)"`;
const SAMPLE = new RegExp(String.raw`^(?<name>[a-zA-Z_:][\w:]*)(?:\{(?<labels>(?:${LABEL},?)*)\})? (?<value>\S+)$`);

/** Reads Prometheus's text format, and throws on what Prometheus would refuse. */
export function parseExposition(text: string): Sample[] {
  if (!text.endsWith("\n")) throw new Error(`The last line is not ended: ${text.slice(-200)}`);
  const samples: Sample[] = [];
  const seen = new Set<string>();
  const once = (key: string): void => {
    if (seen.has(key)) throw new Error(`Given twice: ${key}`);
    seen.add(key);
  };
  let family = { name: "", type: "" };
  for (const line of text.slice(0, -1).split("\n")) {
    const declared = /^# TYPE (\w+) (counter|gauge|histogram)$/.exec(line);
    if (declared) {
      family = { name: declared[1]!, type: declared[2]! };
      once(family.name);
    }
    if (line.startsWith("#")) continue;
    const { name = "", labels = "", value } = SAMPLE.exec(line)?.groups ?? {};
    const base = family.type === "histogram" ? name.replace(/_(bucket|sum|count)$/, "") : name;
    if (base !== family.name || !Number.isFinite(Number(value))) throw new Error(`Not a sample of its family: ${line}`);
    once(`${name}{${labels}}`);
    const pairs = [...labels.matchAll(new RegExp(LABEL, "g"))].map(([, label, escaped]) => [
      label,
      escaped!.replace(/\\(.)/g, (_, char) => (char === "n" ? "\n" : char)),
    ]);
    samples.push({ name, type: family.type, labels: Object.fromEntries(pairs), value: Number(value) });
  }
  return samples;
}

export function sumOf(samples: Sample[], name: string, labels: Record<string, string> = {}): number {
  return samples
    .filter((each) => each.name === name && Object.entries(labels).every(([key, text]) => each.labels[key] === text))
    .reduce((sum, { value }) => sum + value, 0);
}
