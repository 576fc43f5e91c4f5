// Estimates, for audio whose length no provider states.

/** 128 kbit/s. */
const COMPRESSED_BYTES_PER_SECOND = 16_000;
const SPOKEN_CHARS_PER_SECOND = 15;
/** A form's file nearly always begins within this. */
const SEARCHED_BYTES = 16 * 1024;
const WAV_MARK = [..."WAVEfmt "].map((letter) => letter.charCodeAt(0));
/** From the mark to the end of the format chunk. */
const WAV_FORMAT_BYTES = 28;

/** Of the file in a form: by its header if it is a WAV file, and otherwise by its size. */
export function uploadedAudioMs(form: Uint8Array, fileBytes: number): number {
  return Math.round((1000 * fileBytes) / (wavBytesPerSecond(form) ?? COMPRESSED_BYTES_PER_SECOND));
}

export function spokenMs(text: string): number {
  return Math.round((1000 * text.length) / SPOKEN_CHARS_PER_SECOND);
}

/** From the fields that a decoder obeys, and not from the header's own word for it. */
export function wavBytesPerSecond(bytes: Uint8Array): number | null {
  const at = bytes
    .subarray(0, SEARCHED_BYTES)
    .findIndex((_, start) => WAV_MARK.every((code, index) => bytes[start + index] === code));
  if (at < 0 || at + WAV_FORMAT_BYTES > bytes.length) return null;
  const format = new DataView(bytes.buffer, bytes.byteOffset + at, WAV_FORMAT_BYTES);
  const [channels, samplesPerSecond, bits] = [
    format.getUint16(14, true),
    format.getUint32(16, true),
    format.getUint16(26, true),
  ];
  return (channels * samplesPerSecond * bits) / 8 || null;
}
