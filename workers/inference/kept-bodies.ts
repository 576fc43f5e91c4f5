import { MIB } from "../../schema/units.ts";

const MAX_BODY_BYTES = 4 * MIB;
const MAX_BYTES_IN_ALL = 16 * MIB;
const OVERHEAD_BYTES = 256;

/** The requests of streams that may have to be continued. When it is full the oldest go, so that none can leak. */
export class KeptBodies {
  readonly #bodies = new Map<string, Uint8Array>();
  #bytes = 0;

  keep(requestId: string, body: Uint8Array): void {
    if (body.length > MAX_BODY_BYTES) return;
    this.#bodies.set(requestId, body);
    this.#bytes += body.length + OVERHEAD_BYTES;
    if (this.#bytes <= MAX_BYTES_IN_ALL) return;
    for (const id of this.#bodies.keys()) {
      this.forget(id);
      if (this.#bytes <= MAX_BYTES_IN_ALL) return;
    }
  }

  get(requestId: string): Uint8Array | undefined {
    return this.#bodies.get(requestId);
  }

  forget(requestId: string): void {
    const body = this.#bodies.get(requestId);
    if (body) this.#bytes -= body.length + OVERHEAD_BYTES;
    this.#bodies.delete(requestId);
  }
}
