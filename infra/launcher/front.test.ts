import { once } from "node:events";
import { mkdtempSync, rmSync } from "node:fs";
import { connect, createServer, type Socket } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { text } from "node:stream/consumers";
import { expect, onTestFinished, test } from "vitest";
import { MIB } from "../../schema/units.ts";
import { openFront } from "./front.ts";

async function setUp(serve?: (socket: Socket) => void) {
  const folder = mkdtempSync(join(tmpdir(), "front-"));
  const socketPath = join(folder, "s");
  const upstream = createServer((socket) => serve?.(socket.on("error", () => {})));
  if (serve) await once(upstream.listen(socketPath), "listening");
  const front = await openFront({ host: "127.0.0.1", port: 0 }, socketPath);
  onTestFinished(() => {
    front.close();
    upstream.close();
    rmSync(folder, { recursive: true });
  });
  return { upstream, dial: () => connect({ host: "127.0.0.1", port: front.address.port, allowHalfOpen: true }) };
}

test("delivers all of a large reply that the upstream ends", async () => {
  const { dial } = await setUp((socket) => socket.end("x".repeat(8 * MIB)));
  expect((await text(dial())).length).toBe(8 * MIB);
});

test.each(["destroy", "resetAndDestroy"] as const)("closes the upstream when a client leaves by %s", async (leave) => {
  const { upstream, dial } = await setUp(() => {});
  const client = dial();
  client.write("request");
  const [socket] = await once(upstream, "connection");
  expect(String(await once(socket, "data"))).toBe("request");
  client[leave]();
  await once(socket, "close");
});

test("a client that reads only after its whole upload still gets an early refusal", async () => {
  const { dial } = await setUp((socket) => socket.once("data", () => socket.write("413", () => socket.destroy())));
  for (let round = 0; round < 10; round++) {
    const client = dial().pause();
    const error = await new Promise((sent) => client.write(Buffer.alloc(16 * MIB), sent));
    expect(error).toBeFalsy();
    expect(await text(client)).toBe("413");
  }
});

test("answers 503 while nothing listens behind it", async () => {
  const { dial } = await setUp();
  const client = dial();
  client.write("GET /health HTTP/1.1\r\n\r\n");
  expect(await text(client)).toMatch(/^HTTP\/1.1 503 [\s\S]*"code":"edge_unavailable"/);
});
