// Estimates, for audio whose length no provider states.

/** 128 kbit/s. */
const COMPRESSED_BYTES_PER_SECOND = 16_000;
const SPOKEN_CHARS_PER_SECOND = 15;
const WAV_START = /^RIFF.{4}WAVEfmt /s;
/** To the end of the format chunk. */
const WAV_FORMAT_BYTES = 36;
/** Stereo of 32 bits at 384 kHz. */
const MAX_WAV_BYTES_PER_SECOND = 3_072_000;

/** By its header if it is a WAV file, and otherwise by its size. */
export function uploadedAudioMs(file: Uint8Array): number {
  return Math.round((1000 * file.length) / (wavBytesPerSecond(file) ?? COMPRESSED_BYTES_PER_SECOND));
}

export function spokenMs(text: string): number {
  return Math.round((1000 * text.length) / SPOKEN_CHARS_PER_SECOND);
}

/** From the fields that a decoder obeys, and not from the header's own word for it. */
export function wavBytesPerSecond(file: Uint8Array): number | null {
  const start = file.subarray(0, WAV_FORMAT_BYTES);
  if (start.length < WAV_FORMAT_BYTES || !WAV_START.test(String.fromCharCode(...start))) return null;
  const format = new DataView(start.buffer, start.byteOffset, WAV_FORMAT_BYTES);
  const [channels, samplesPerSecond, bits] = [
    format.getUint16(22, true),
    format.getUint32(24, true),
    format.getUint16(34, true),
  ];
  const rate = (channels * samplesPerSecond * bits) / 8;
  return rate > 0 && rate <= MAX_WAV_BYTES_PER_SECOND ? rate : null;
}
