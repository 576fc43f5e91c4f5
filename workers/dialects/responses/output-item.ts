import type { JsonObject } from "../../../schema/json.ts";
import type { EventWriter } from "./event-writer.ts";
import type { ItemShape } from "./item-shapes.ts";

/** A string that grows token by token keeps a node for each, many times its size, so tokens are joined in batches. */
const JOINED_PIECES = 256;

type Status = "completed" | "incomplete";

/** One item of the output, which writes its own events from `added` to `done`. */
export class OutputItem {
  readonly shape: ItemShape;
  readonly #events: EventWriter;
  readonly #id: string;
  readonly #index: number;
  readonly #place: JsonObject;
  readonly #writeDelta: (delta: string) => void;
  readonly #pieces: string[] = [];
  #joined = "";
  #status: Status | null = null;

  constructor(events: EventWriter, shape: ItemShape, responseKey: string, index: number) {
    this.shape = shape;
    this.#events = events;
    this.#id = `${shape.idPrefix}_${responseKey}_${index}`;
    this.#index = index;
    this.#place = { item_id: this.#id, output_index: index, ...shape.part?.position };
    this.#writeDelta = events.deltaWriter(`${shape.event}.delta`, { ...this.#place, ...shape.eventFields });
    const item = { id: this.#id, status: "in_progress", ...shape.fields("", []) };
    events.write("response.output_item.added", { output_index: index, item });
    if (shape.part) events.write(`${shape.part.event}.added`, { ...this.#place, part: shape.part.of("") });
  }

  get text(): string {
    this.#join();
    return this.#joined;
  }

  append(delta: string): void {
    if (delta === "") return;
    this.#writeDelta(delta);
    if (this.#pieces.push(delta) === JOINED_PIECES) this.#join();
  }

  close(status: Status): void {
    const { text, shape } = this;
    this.#status = status;
    this.#events.write(`${shape.event}.done`, { ...this.#place, ...shape.eventFields, [shape.textField]: text });
    if (shape.part) this.#events.write(`${shape.part.event}.done`, { ...this.#place, part: shape.part.of(text) });
    this.#events.write("response.output_item.done", { output_index: this.#index, item: this.snapshot() });
  }

  /** One that was never closed is incomplete. */
  snapshot(): JsonObject {
    const { text, shape } = this;
    const parts = shape.part ? [shape.part.of(text)] : [];
    return { id: this.#id, status: this.#status ?? "incomplete", ...shape.fields(text, parts) };
  }

  #join(): void {
    this.#joined += this.#pieces.join("");
    this.#pieces.length = 0;
  }
}
