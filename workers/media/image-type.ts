const SIGNATURE_BYTES = 12;
/** Over a file's first bytes, in hex. SVG is left out: it is a document, and can refer to others. */
const SIGNATURES: ReadonlyArray<[type: string, signature: RegExp]> = [
  ["image/png", /^89504e470d0a1a0a/],
  ["image/jpeg", /^ffd8ff/],
  ["image/gif", /^474946383[79]61/],
  ["image/webp", /^52494646.{8}57454250/],
  ["image/bmp", /^424d.{8}00000000/],
];

/** By its content, since object stores often call an image `application/octet-stream`. Null if it is no image. */
export function imageTypeOf(bytes: Uint8Array): string | null {
  const start = Array.from(bytes.subarray(0, SIGNATURE_BYTES), (byte) => byte.toString(16).padStart(2, "0")).join("");
  return SIGNATURES.find(([, signature]) => signature.test(start))?.[0] ?? null;
}
