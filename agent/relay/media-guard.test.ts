import { expect, test } from "vitest";
import { checkMedia } from "./media-guard.ts";

const PRIVATE = "http://router.example/admin";
const check = (content: unknown) => () => checkMedia({ messages: [{ role: "user", content }] }, ["https://ok.example"]);

test.each([
  { type: "image_url", image_url: { url: PRIVATE } },
  { type: "image_url", image_url: PRIVATE },
  { type: "image_url", image_url: { url: "file:///models/secret.png" } },
  { type: "image_url", image_url: { url: "secret.png" } },
  { type: "image_url", image_url: { url: "https://ok.example.evil.example/a.png" } },
  { type: "image_url", image_url: { url: "https://ok.example@evil.example/a.png" } },
  { type: "audio_url", audio_url: { url: PRIVATE } },
  { type: "video_url", video_url: { url: PRIVATE } },
  { type: "input_audio", input_audio: { data: PRIVATE } },
  { type: "text", text: "Hi", uuid: "1", image_url: PRIVATE },
  { image_url: [PRIVATE] },
])("refuses %j", (part) => {
  expect(check([part])).toThrow(/data: URL/);
  expect(check(part)).toThrow(/data: URL/);
});

test.each([
  { type: "image_url", image_url: { url: "data:image/png;base64,AAAA", detail: "low" } },
  { type: "image_url", image_url: { url: "https://ok.example/a.png" } },
  { type: "input_audio", input_audio: { data: "UklGRg==", format: "wav" } },
  { type: "text", text: PRIVATE, annotations: [{ url: PRIVATE }] },
  PRIVATE,
  null,
])("lets %j pass", (part) => {
  expect(check([part])).not.toThrow();
  expect(check(part)).not.toThrow();
});
