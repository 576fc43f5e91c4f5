import { MIB } from "../../schema/units.ts";
import { collectYoung } from "./collect-garbage.ts";

const COLLECT_EVERY_BYTES = MIB;

let spentBytes = 0;

/**
 * Each read from a socket is a new buffer outside the heap, and V8 lets some 32 MiB of dead ones gather before it looks.
 * A minor collection is brief, and more than halves what a download adds (test/bench/download.ts).
 * The allocator keeps much of the peak, so letting 4 MiB gather left an agent 4 MB larger after a download over TLS.
 */
export function noteSpentBuffer(bytes: number): void {
  spentBytes += bytes;
  if (spentBytes < COLLECT_EVERY_BYTES) return;
  spentBytes = 0;
  collectYoung();
}
