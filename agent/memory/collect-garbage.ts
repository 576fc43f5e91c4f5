import { setFlagsFromString } from "node:v8";
import { runInNewContext } from "node:vm";

let gc: ((options?: { type: "minor" }) => void) | undefined;

function collector(): typeof gc {
  if (!gc) setFlagsFromString("--expose-gc");
  gc ??= runInNewContext("globalThis.gc") ?? (() => {});
  return gc;
}

export function collectYoung(): void {
  collector()?.({ type: "minor" });
}

/** Pauses for some tens of milliseconds. Without compaction, half-empty pages would stay resident. */
export function collectAll(): void {
  setFlagsFromString("--compact-on-every-full-gc");
  // The first pass finds which pages are half empty, and the second empties them.
  collector()?.();
  collector()?.();
  setFlagsFromString("--no-compact-on-every-full-gc");
}
