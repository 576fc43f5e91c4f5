import { Refusal } from "../api/call.ts";

/** Reads a form's fields as the API takes them. A blank optional field is undefined, which JSON leaves out. */
export class FormValues {
  readonly #data: FormData;

  constructor(data: FormData) {
    this.#data = data;
  }

  /** As typed, for passwords. */
  exact(name: string): string {
    return String(this.#data.get(name) ?? "");
  }

  text(name: string): string {
    return this.exact(name).trim();
  }

  optional(name: string): string | undefined {
    return this.text(name) || undefined;
  }

  checked(name: string): boolean {
    return this.#data.has(name);
  }

  /** The ticked ones of several checkboxes. */
  all(name: string): string[] {
    return this.#data.getAll(name).map(String);
  }

  number(name: string): number | undefined {
    const text = this.optional(name);
    if (text === undefined) return undefined;
    if (/^(\d+\.?\d*|\.\d+)$/.test(text)) return Number(text);
    throw new Refusal("Enter a number, such as 20 or 0.5, with no sign or separators.", { param: name });
  }

  /** Currency units as millionths. */
  money(name: string): number | undefined {
    const amount = this.number(name);
    if (/\.\d{6}0*[1-9]/.test(this.text(name))) throw new Refusal("Use at most six decimals.", { param: name });
    return amount === undefined ? undefined : Math.round(amount * 1e6);
  }

  /** One entry a line, since a name may hold commas and spaces. */
  lines(name: string): string[] {
    const lines = this.text(name).split("\n");
    return lines.map((line) => line.trim()).filter(Boolean);
  }

  optionalLines(name: string): string[] | undefined {
    return this.text(name) ? this.lines(name) : undefined;
  }

  /** Lines of `name=value`. */
  pairs(name: string): Record<string, string> {
    const pairs = this.lines(name).map((line, index) => {
      const at = line.indexOf("=");
      if (at < 1) throw new Refusal(`Write line ${index + 1} as name=value.`, { param: name });
      return [line.slice(0, at).trim(), line.slice(at + 1).trim()];
    });
    return Object.fromEntries(pairs);
  }

  json(name: string): unknown {
    const text = this.optional(name);
    try {
      return text && JSON.parse(text);
    } catch {
      throw new Refusal('This is not valid JSON. Write it as {"name": value}.', { param: name });
    }
  }
}

export function pairsText(pairs: Record<string, string>): string {
  return Object.entries(pairs)
    .map((pair) => pair.join("="))
    .join("\n");
}

export function moneyText(millionths: number | null | undefined): string {
  return millionths === null || millionths === undefined ? "" : String(millionths / 1e6);
}
