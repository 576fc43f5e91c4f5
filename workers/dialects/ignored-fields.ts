import type { JsonObject } from "../../schema/json.ts";

const MAX_NAMES = 256;

/** The fields of one request that have no effect. */
export class IgnoredFields {
  readonly #names = new Set<string>();

  get names(): string[] {
    return [...this.#names];
  }

  add(name: string): void {
    if (this.#names.size < MAX_NAMES) this.#names.add(name);
  }

  /** Takes what is left of an object once the fields in use are taken out. A null asks for nothing. */
  addAll(rest: JsonObject, prefix = ""): void {
    for (const key in rest) if (rest[key] !== null && rest[key] !== undefined) this.add(prefix + key);
  }
}
