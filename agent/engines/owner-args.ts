/** A flag's spellings, with the one that we use first. */
export type Flag = readonly [string, ...string[]];

/** One of our flags with its values. `false` leaves it out. */
export type Default = [Flag, ...(string | number)[]] | false;

/** Both engines read an underscore in a long flag as a hyphen. */
function nameOf(word: string): string {
  return word.replace(/=.*/s, "").replaceAll("_", "-");
}

/** The `args` of a model's config. They win over our flags, but cannot move the engine or change its key. */
export class OwnerArgs {
  readonly #words: string[] = [];
  /** The reserved flags that were dropped. */
  readonly ignored: string[] = [];

  constructor(args: string[], reserved: string[]) {
    let dropping = false;
    for (const word of args) {
      if (word.startsWith("-")) dropping = reserved.includes(nameOf(word));
      if (!dropping) this.#words.push(word);
      else if (reserved.includes(nameOf(word))) this.ignored.push(nameOf(word));
    }
  }

  has(flag: Flag): boolean {
    return this.#words.some((word) => flag.includes(nameOf(word)));
  }

  text(flag: Flag): string | undefined {
    const at = this.#words.findLastIndex((word) => flag.includes(nameOf(word)));
    return at < 0 ? undefined : (/=(.*)/s.exec(this.#words[at] ?? "")?.[1] ?? this.#words[at + 1]);
  }

  /** A positive number. As in vLLM, `4k` is 4000 and `4K` is 4096. */
  number(flag: Flag): number | undefined {
    const [, digits, unit = ""] = /^(\d{0,13}\.?\d+)([kmg]?)$/i.exec(this.text(flag) ?? "") ?? [];
    const power = unit === "" ? 0 : "kmg".indexOf(unit.toLowerCase()) + 1;
    return Number(digits) * (unit === unit.toLowerCase() ? 1000 : 1024) ** power || undefined;
  }

  /** Those of our flags that the owner did not set, then the owner's. */
  over(defaults: Default[]): string[] {
    const ours = defaults.flatMap((entry) => {
      if (!entry || this.has(entry[0])) return [];
      const [[name], ...values] = entry;
      return [name, ...values.map(String)];
    });
    return [...ours, ...this.#words];
  }
}
