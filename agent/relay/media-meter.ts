import { MAX_AUDIO_SECONDS, MAX_IMAGES, type Usage } from "../../schema/tunnel/messages.ts";
import type { ClientRequest } from "./client-request.ts";

/** Where audio is compressed its length is estimated: an upload as 128 kbit/s, and speech from its text. */
const COMPRESSED_BYTES_PER_SECOND = 16_000;
const SPOKEN_CHARS_PER_SECOND = 15;
/** OpenAI's `pcm`: 24 kHz, 16 bits, one channel. */
const PCM_BYTES_PER_SECOND = 48_000;
const WAV_HEADER_BYTES = 44;
/** Where the "WAVEfmt " mark and the bytes per second stand in a WAV file. */
const WAV_MARK_AT = 8;
const WAV_RATE_AT = 28;
const IMAGE_KEY = /"(b64_json|url)"\s{0,4}:\s{0,4}"(?=[^"])/g;
const MAX_IMAGE_KEY_CHARS = 24;

/** Measures a reply that is passed on unparsed. */
export interface Meter {
  feed(bytes: Buffer): void;
  usage(): Partial<Usage>;
}

export function meterFor(request: ClientRequest): Meter {
  if (request.route.startsWith("/images/")) return imageMeter();
  if (request.route === "/audio/speech") return speechMeter(request);
  return { feed() {}, usage: () => uploadedAudio(request) };
}

export function uploadedAudio({ form }: ClientRequest): Partial<Usage> {
  if (!form) return {};
  const body = Buffer.from(form.body.buffer, form.body.byteOffset, form.body.length);
  // The form's other parts are counted too, and the file's header is only the client's word.
  return { audio_seconds: rounded(body.length / (wavRate(body) ?? COMPRESSED_BYTES_PER_SECOND)), estimated: true };
}

function speechMeter({ fields }: ClientRequest): Meter {
  let start = Buffer.alloc(0);
  let size = 0;
  return {
    feed(bytes) {
      if (size < WAV_HEADER_BYTES) start = Buffer.concat([start, bytes.subarray(0, WAV_HEADER_BYTES)]);
      size += bytes.length;
    },
    usage() {
      const rate = wavRate(start);
      if (rate) return { audio_seconds: rounded((size - WAV_HEADER_BYTES) / rate) };
      const seconds =
        fields.response_format === "pcm"
          ? size / PCM_BYTES_PER_SECOND
          : String(fields.input).length / SPOKEN_CHARS_PER_SECOND;
      return { audio_seconds: rounded(seconds), estimated: true };
    },
  };
}

function imageMeter(): Meter {
  const counts = new Map<string | undefined, number>();
  let tail = "";
  return {
    feed(bytes) {
      const text = tail + bytes.toString("latin1");
      let readTo = text.length - MAX_IMAGE_KEY_CHARS;
      for (const { 0: match, 1: key, index } of text.matchAll(IMAGE_KEY)) {
        counts.set(key, (counts.get(key) ?? 0) + 1);
        readTo = Math.max(readTo, index + match.length);
      }
      tail = text.slice(Math.max(0, readTo));
    },
    // Some servers give each image both ways.
    usage: () => ({ images: Math.min(Math.max(0, ...counts.values()), MAX_IMAGES) }),
  };
}

function wavRate(bytes: Buffer): number | null {
  const at = bytes.indexOf("WAVEfmt ") - WAV_MARK_AT;
  return (at >= 0 && at + WAV_HEADER_BYTES <= bytes.length && bytes.readUInt32LE(at + WAV_RATE_AT)) || null;
}

function rounded(seconds: number): number {
  return Math.min(Math.max(0, Math.round(seconds * 100) / 100), MAX_AUDIO_SECONDS);
}
