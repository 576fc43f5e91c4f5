import { expect, test } from "vitest";
import { uploadedAudioMs } from "./audio-length.ts";

test("a WAV file is timed by its format, whatever byte rate it claims, and any other by its size", () => {
  const header = Buffer.alloc(44);
  header.write("RIFF....WAVEfmt ");
  header.writeUInt16LE(2, 22);
  header.writeUInt32LE(44_100, 24);
  header.writeUInt32LE(4e9, 28);
  header.writeUInt16LE(16, 34);
  expect(uploadedAudioMs(Buffer.concat([header], 1_764_000))).toBe(10_000);
  expect(uploadedAudioMs(Buffer.concat([Buffer.from("ID3"), header], 160_000))).toBe(10_000);
  header.writeUInt32LE(4e9, 24);
  expect(uploadedAudioMs(Buffer.concat([header], 160_000))).toBe(10_000);
});
