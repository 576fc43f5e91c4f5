import type { Receipt } from "../../schema/tunnel/messages.ts";
import { MIB } from "../../schema/units.ts";

/** About 10,000 requests. Beyond it the oldest are dropped. */
const MAX_KEPT_BYTES = 16 * MIB;
const OVERHEAD_BYTES = 400;

type Kept = Omit<Receipt, "voucher"> & { voucher: Uint8Array };

/** The ends of requests whose records the edge has not yet called safe. They outlast sessions, but not the agent. */
export class Receipts {
  readonly #kept = new Map<string, Kept>();
  #bytes = 0;

  keep(receipt: Kept): void {
    this.release(receipt.id);
    this.#kept.set(receipt.id, receipt);
    this.#bytes += sizeOf(receipt);
    if (this.#bytes <= MAX_KEPT_BYTES) return;
    for (const id of this.#kept.keys()) {
      this.release(id);
      if (this.#bytes <= MAX_KEPT_BYTES) return;
    }
  }

  release(id: string): void {
    const receipt = this.#kept.get(id);
    if (receipt) this.#bytes -= sizeOf(receipt);
    this.#kept.delete(id);
  }

  /** They stay until they are released. */
  all(): Receipt[] {
    return [...this.#kept.values()].map((each) => ({ ...each, voucher: Buffer.from(each.voucher).toString("base64") }));
  }
}

function sizeOf({ voucher, end }: Kept): number {
  return OVERHEAD_BYTES + voucher.length + 2 * ((end.text?.length ?? 0) + (end.error_event?.length ?? 0));
}
