import { expect, test } from "vitest";
import type { EngineRoute } from "../../schema/tunnel/messages.ts";
import { meterFor } from "./media-meter.ts";

function usageWhereverCut(route: EngineRoute, bytes: Buffer): object[] {
  const usages = Array.from({ length: Math.min(bytes.length, 200) }, (_, cut) => {
    const meter = meterFor(route);
    for (const part of [bytes.subarray(0, cut), bytes.subarray(cut)]) meter.feed(part);
    return JSON.stringify(meter.usage());
  });
  return [...new Set(usages)].map((usage) => JSON.parse(usage));
}

test("images are counted once each, however they are given", () => {
  const data = [
    { b64_json: "AAAA", url: "x", revised_prompt: '"b64_json": "no"' },
    { b64_json: "BBBB", url: "" },
  ];
  expect(usageWhereverCut("/images/generations", Buffer.from(JSON.stringify({ data })))).toEqual([{ images: 2 }]);
});

test("speech is timed if it is a WAV file", () => {
  const wav = Buffer.alloc(44 + 48_000);
  wav.write("RIFF....WAVEfmt ");
  wav.writeUInt16LE(1, 22);
  wav.writeUInt32LE(16_000, 24);
  wav.writeUInt16LE(16, 34);
  expect(usageWhereverCut("/audio/speech", wav)).toEqual([{ audio_seconds: 1.5 }]);
  expect(usageWhereverCut("/audio/speech", Buffer.from("ID3 and the rest of an MP3 file"))).toEqual([{}]);
});
