import { expect, test } from "vitest";
import { uploadedAudioMs } from "./audio-length.ts";

test("a WAV file is timed by its format, whatever byte rate it claims, and any other by its size", () => {
  const header = Buffer.alloc(44);
  header.write("RIFF....WAVEfmt ");
  header.writeUInt16LE(2, 22);
  header.writeUInt32LE(44_100, 24);
  header.writeUInt32LE(4e9, 28);
  header.writeUInt16LE(16, 34);
  const form = Buffer.concat([Buffer.from("--boundary\r\n\r\n"), header]);
  expect(uploadedAudioMs(form, 1_764_000)).toBe(10_000);
  expect(uploadedAudioMs(form.subarray(0, 40), 160_000)).toBe(10_000);
});
