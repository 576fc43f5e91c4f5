import { once } from "node:events";
import { type AddressInfo, createServer, Socket } from "node:net";
import { ApiError } from "../../schema/api-error.ts";
import { Failure, messageOf } from "../../schema/failure.ts";
import { errorCode } from "./data-dir.ts";

export const MAX_PORT = 65_535;
const MAX_CONNECTIONS = 16_384;
const BACKLOG = 4096;
const KEEP_ALIVE_MS = 30_000;
/** How long a client may go on sending after its answer. The same as nginx's `lingering_time`. */
const LINGER_MS = 30_000;

const UNAVAILABLE = [
  "HTTP/1.1 503 Service Unavailable",
  "Content-Type: application/json",
  "Retry-After: 1",
  "Connection: close",
  "",
  JSON.stringify(new ApiError(503, "edge_unavailable", "The edge is starting or overloaded. Try again in a moment.")),
].join("\r\n");

export interface Address {
  host: string;
  /** 0 picks a free one. */
  port: number;
}

export interface Front {
  address: AddressInfo;
  close(): void;
}

/**
 * Forwards TCP connections to workerd's Unix socket. Over TCP, workerd does not notice a client that hangs up before
 * the first byte of its response; over a Unix socket it notices at once.
 */
export async function openFront(address: Address, socketPath: string): Promise<Front> {
  const clients = new Set<Socket>();
  const server = createServer({ noDelay: true, keepAlive: true, keepAliveInitialDelay: KEEP_ALIVE_MS }, (client) => {
    clients.add(client);
    client.once("close", () => clients.delete(client));
    forward(client, socketPath);
  });
  server.maxConnections = MAX_CONNECTIONS;
  try {
    await once(server.listen({ ...address, backlog: BACKLOG }), "listening");
  } catch (error) {
    throw new Failure(describeListenError(error, address));
  }
  // A failed accept, as when file descriptors run out, costs only that connection.
  server.on("error", () => {});
  return {
    address: server.address() as AddressInfo,
    close() {
      server.close();
      for (const client of clients) client.destroy();
    },
  };
}

function forward(client: Socket, socketPath: string): void {
  const upstream = new Upstream().connect(socketPath);
  let connected = false;
  upstream.once("connect", () => {
    connected = true;
    client.pipe(upstream, { end: false });
    upstream.pipe(client, { end: false });
  });

  // A client that has stopped sending has hung up: HTTP clients do not half-close.
  const hangUp = () => upstream.destroy();
  client.on("end", hangUp).on("error", hangUp).on("close", hangUp);

  const finish = () => {
    client.unpipe(upstream);
    upstream.destroy();
    if (!client.writable) return;
    if (!connected) client.write(UNAVAILABLE);
    linger(client);
  };
  upstream.on("end", finish).on("error", finish);
}

/** Closing on unread input resets the connection, and a client that is still uploading would lose its 413. */
function linger(client: Socket): void {
  client.resume().end(() => {
    if (client.destroyed) return;
    const timer = setTimeout(() => client.destroy(), LINGER_MS);
    client.once("close", () => clearTimeout(timer));
  });
}

/** A socket that outlives a failed write. workerd answers an oversized upload and closes; the answer is still to read. */
class Upstream extends Socket {
  override _write(chunk: Buffer, encoding: BufferEncoding, done: () => void): void {
    super._write(chunk, encoding, () => done());
  }

  override _writev(chunks: { chunk: Buffer; encoding: BufferEncoding }[], done: () => void): void {
    super._writev?.(chunks, () => done());
  }
}

function describeListenError(error: unknown, { host, port }: Address): string {
  switch (errorCode(error)) {
    case "EADDRINUSE":
      return `Port ${port} on ${host} is already in use. Stop the program that has it, or choose another with --port.`;
    case "EACCES":
      return `This user may not listen on port ${port}. Choose one above 1023 with --port.`;
    case "EADDRNOTAVAIL":
    case "ENOTFOUND":
    case "EAI_AGAIN":
      return `${host} is not an address of this machine. Give --host one that is, or 0.0.0.0 for all of them.`;
    default:
      return `Cannot listen on port ${port} of ${host}: ${messageOf(error)}`;
  }
}
