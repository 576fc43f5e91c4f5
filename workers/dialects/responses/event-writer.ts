import type { JsonObject } from "../../../schema/json.ts";

/** Numbers events and holds them until they are taken, so a conversion that throws midway leaves no gap. */
export class EventWriter {
  #sequence = 0;
  #unsent = "";

  write(type: string, fields: JsonObject): void {
    this.#unsent += `event: ${type}\ndata: ${JSON.stringify({ type, ...fields, sequence_number: this.#sequence++ })}\n\n`;
  }

  /** For the event that comes with every token: all but its text and its number is serialised once. */
  deltaWriter(type: string, fields: JsonObject): (delta: string) => void {
    const head = `event: ${type}\ndata: ${JSON.stringify({ type, ...fields }).slice(0, -1)},"delta":`;
    return (delta) => {
      this.#unsent += `${head}${JSON.stringify(delta)},"sequence_number":${this.#sequence++}}\n\n`;
    };
  }

  take(): string {
    const unsent = this.#unsent;
    this.#unsent = "";
    return unsent;
  }
}
