import { wavBytesPerSecond } from "../../schema/audio-length.ts";
import { type EngineRoute, MAX_AUDIO_SECONDS, MAX_IMAGES, type Usage } from "../../schema/tunnel/messages.ts";

const WAV_HEADER_BYTES = 44;
const IMAGE_KEY = /"(b64_json|url)"\s{0,4}:\s{0,4}"(?=[^"])/g;
const MAX_IMAGE_KEY_CHARS = 24;

/** Measures a reply that is passed on unparsed. */
export interface Meter {
  feed(bytes: Buffer): void;
  usage(): Partial<Usage>;
}

export function meterFor(route: EngineRoute): Meter {
  if (route.startsWith("/images/")) return imageMeter();
  return route === "/audio/speech" ? speechMeter() : { feed() {}, usage: () => ({}) };
}

/** Only a WAV file shows its length. For other audio the ledger has an estimate. */
function speechMeter(): Meter {
  let start = Buffer.alloc(0);
  let size = 0;
  return {
    feed(bytes) {
      if (size < WAV_HEADER_BYTES) start = Buffer.concat([start, bytes.subarray(0, WAV_HEADER_BYTES)]);
      size += bytes.length;
    },
    usage() {
      const rate = wavBytesPerSecond(start);
      return rate ? { audio_seconds: Math.min(Math.max(0, size - WAV_HEADER_BYTES) / rate, MAX_AUDIO_SECONDS) } : {};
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
