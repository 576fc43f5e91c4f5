const TIME_DIGITS = 12;

let lastMs = 0;

/** An id that sorts by when it was made. */
export function newId(prefix: "key" | "join" | "host"): string {
  lastMs = Math.max(Date.now(), lastMs + 1);
  return `${prefix}_${lastMs.toString(16).padStart(TIME_DIGITS, "0")}${randomHex(8)}`;
}

export function timeOfId(id: string): number {
  const start = id.indexOf("_") + 1;
  return Number.parseInt(id.slice(start, start + TIME_DIGITS), 16);
}

export function randomHex(bytes: number): string {
  return toHex(crypto.getRandomValues(new Uint8Array(bytes)));
}

export function toHex(bytes: Uint8Array): string {
  return Array.from(bytes, (byte) => byte.toString(16).padStart(2, "0")).join("");
}
