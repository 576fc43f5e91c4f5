import { expect, onTestFinished, test } from "vitest";
import type { ModelConfig } from "../../schema/host-config.ts";
import { discoveredServer } from "../../schema/model-files.ts";
import { startServer } from "../../test/stand-ins/hub.ts";
import { watchServer } from "./discovery.ts";
import { scratchContext } from "./testing/scratch-context.ts";

const PATIENT = { timeout: 15_000 };

async function watch(first: { status?: number; data?: unknown }, settings = {}) {
  const reply = { status: 200, data: [] as unknown, ...first };
  const server = await startServer((_, response) => response.writeHead(reply.status).end(JSON.stringify(reply)));
  const context = scratchContext({ KEY: "secret" });
  onTestFinished(async () => {
    context.abort();
    await server.stop();
  });
  const lists: ModelConfig[][] = [];
  const config = { ...discoveredServer.parse({ url: server.url, ...settings }), every: 20 };
  await watchServer(config, context, (models) => lists.push(models));
  const askedAgain = () =>
    expect.poll(() => server.requests.length, PATIENT).toBeGreaterThan(server.requests.length + 2);
  return { server, reply, context, lists, askedAgain, names: () => lists.map((list) => list.map(({ name }) => name)) };
}

test("takes names, types and context lengths from the list, and leaves out what cannot be a model", async () => {
  const data = [
    { id: "llama3:8b", max_model_len: 8192 },
    { id: "llama3:8b" },
    { id: "BAAI/bge-reranker-v2-m3", max_model_len: null },
    { id: "nomic-embed-text" },
    { id: "/home/me/small.gguf", meta: { n_ctx: 2048 } },
    { id: "line\nbreak" },
    { id: 7 },
  ];
  const { server, lists } = await watch({ data }, { prefix: "lab/", api_key_env: "KEY" });
  expect(lists[0]).toMatchObject([
    { name: "lab/small", upstream_model: "/home/me/small.gguf", context_length: 2048, engine: "external" },
    { name: "lab/BAAI/bge-reranker-v2-m3", type: "rerank" },
    { name: "lab/llama3:8b", upstream_model: "llama3:8b", type: "chat" },
    { name: "lab/nomic-embed-text", type: "embedding", api_key_env: "KEY" },
  ]);
  expect([server.requests[0], server.headers[0]?.authorization]).toEqual(["/v1/models", "Bearer secret"]);
});

test("follows a server that comes up late and changes, and keeps its list through an outage", async () => {
  const { reply, context, names, askedAgain } = await watch({ status: 503 });
  await askedAgain();
  expect([names(), context.said]).toEqual([[], [expect.stringMatching(/will keep trying: it answered 503/)]]);

  Object.assign(reply, { status: 200, data: [{ id: "a" }, { id: "b" }] });
  await expect.poll(names, PATIENT).toEqual([["a", "b"]]);
  for (const change of [{ status: 503 }, { status: 200, data: [{ id: "b" }, { id: "a" }] }]) {
    Object.assign(reply, change);
    await askedAgain();
  }
  reply.data = null;
  await expect.poll(names, PATIENT).toEqual([["a", "b"], []]);
});

test("takes no more models than a host may have", async () => {
  const { lists, context } = await watch({ data: Array.from({ length: 300 }, (_, at) => ({ id: `m${at}` })) });
  expect(lists[0]).toHaveLength(256);
  expect(context.said[0]).toMatch(/44 more/);
});
