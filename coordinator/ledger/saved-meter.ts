import type { SavedMeter } from "./meter.ts";

const PREFIX = "meter:";
const COUNT = `${PREFIX}count`;
/** A value takes at most 2 MB. */
const PIECE_CHARS = 1_000_000;

export function loadMeter({ kv }: DurableObjectStorage): SavedMeter | undefined {
  const pieces = Array.from({ length: kv.get<number>(COUNT) ?? 0 }, (_, index) => kv.get<string>(PREFIX + index));
  return pieces.length === 0 ? undefined : JSON.parse(pieces.join(""));
}

/** It is one write, so counts and reservations always agree. It is unconfirmed, so no admission waits for the disk. */
export function saveMeter(storage: DurableObjectStorage, meter: SavedMeter): Promise<void> {
  const text = JSON.stringify(meter);
  const count = Math.ceil(text.length / PIECE_CHARS);
  const entries: Record<string, string | number> = { [COUNT]: count };
  for (let index = 0; index < count; index++) {
    entries[PREFIX + index] = text.slice(index * PIECE_CHARS, (index + 1) * PIECE_CHARS);
  }
  return storage.put(entries, { allowUnconfirmed: true });
}
