import { expect, test } from "vitest";
import type { EngineRoute } from "../../schema/tunnel/messages.ts";
import { readRequest } from "./client-request.ts";
import { engineRequest } from "./engine-request.ts";

const MANAGED: any = { managed: true, model: "served" };

function sent(route: EngineRoute, fields: object) {
  const request = readRequest({ model: "m", route }, Buffer.from(JSON.stringify(fields)), []);
  const { streams, body } = engineRequest(request, MANAGED);
  return { streams, body: JSON.parse(String(body)) };
}

test("a managed engine is asked to stream a completion, and never an embedding", () => {
  expect(sent("/completions", { prompt: "a" })).toEqual({
    streams: true,
    body: { model: "served", prompt: "a", stream: true, stream_options: { include_usage: true } },
  });
  expect(sent("/embeddings", { input: "a" })).toEqual({ streams: false, body: { model: "served", input: "a" } });
  expect(sent("/embeddings", { input: "a", stream: true }).streams).toBe(false);
});
