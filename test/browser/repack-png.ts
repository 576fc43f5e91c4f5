import { crc32, deflateSync, inflateSync } from "node:zlib";

const SIGNATURE_BYTES = 8;
/** A chunk's length, type and checksum. */
const FRAME_BYTES = 12;

/** The same pixels in fewer bytes, since Chromium compresses for speed. */
export function repackPng(png: Buffer): Buffer {
  const chunks: Buffer[] = [];
  for (let at = SIGNATURE_BYTES; at < png.length; at += chunks.at(-1)!.length) {
    chunks.push(png.subarray(at, at + png.readUInt32BE(at) + FRAME_BYTES));
  }
  const holdsPixels = (chunk: Buffer): boolean => chunk.toString("latin1", 4, 8) === "IDAT";
  const pixels = inflateSync(Buffer.concat(chunks.filter(holdsPixels).map((chunk) => chunk.subarray(8, -4))));
  const packed = deflateSync(pixels, { level: 9, memLevel: 9 });
  const body = Buffer.concat([Buffer.from("IDAT"), packed]);
  return Buffer.concat([
    png.subarray(0, SIGNATURE_BYTES),
    ...chunks.slice(0, chunks.findIndex(holdsPixels)),
    uint32(packed.length),
    body,
    uint32(crc32(body)),
    ...chunks.slice(chunks.findLastIndex(holdsPixels) + 1),
  ]);
}

function uint32(value: number): Buffer {
  const bytes = Buffer.alloc(4);
  bytes.writeUInt32BE(value);
  return bytes;
}
