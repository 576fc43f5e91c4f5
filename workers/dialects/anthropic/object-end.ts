/** Follows a JSON object as its text comes, without keeping it, to tell when it has closed. */
export class ObjectEnd {
  reached = false;
  #depth = 0;
  #inString = false;
  #escaped = false;

  feed(text: string): void {
    for (let index = 0; index < text.length && !this.reached; index++) {
      const char = text[index];
      if (this.#escaped) this.#escaped = false;
      else if (char === '"') this.#inString = !this.#inString;
      else if (this.#inString) this.#escaped = char === "\\";
      else if (char === "{") this.#depth += 1;
      else if (char === "}") this.reached = --this.#depth === 0;
    }
  }
}
