import { MIB } from "../../schema/units.ts";
import { collectYoung } from "./collect-garbage.ts";

const COLLECT_EVERY_BYTES = 4 * MIB;

let spentBytes = 0;

/**
 * Each read from a socket is a new buffer outside the heap, and V8 lets some 32 MiB of dead ones gather before it looks.
 * A minor collection is brief, and more than halves what a download adds (test/bench/download.ts).
 */
export function noteSpentBuffer(bytes: number): void {
  spentBytes += bytes;
  if (spentBytes < COLLECT_EVERY_BYTES) return;
  spentBytes = 0;
  collectYoung();
}
