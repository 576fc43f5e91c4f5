import { execFileSync } from "node:child_process";
import { once } from "node:events";
import { readFileSync } from "node:fs";
import { createServer, type IncomingMessage, request, type Server } from "node:http";
import { createServer as createTlsServer } from "node:https";
import { type AddressInfo, connect, type Socket } from "node:net";
import { join } from "node:path";
import type { Duplex } from "node:stream";

/** Reserved, so no DNS has it: only the proxy knows the way. */
const EDGE_NAME = "edge.laneway.test";
const PROXY_USER = "ada:p@ss word";

export interface OfficeNetwork {
  /** The edge behind its TLS front. */
  url: string;
  /** What a machine needs to get there. */
  env: { HTTPS_PROXY: string; NODE_EXTRA_CA_CERTS: string; CURL_CA_BUNDLE: string };
  /** Bodies that the front serves in place of the edge's, by path. */
  replaced: Map<string, string>;
  passesUpgrades: boolean;
  stop(): void;
}

/** On loopback: a CONNECT proxy with a password, which leads only to a TLS front of the edge with its own certificate. */
export async function startOfficeNetwork(edgeUrl: string, folder: string): Promise<OfficeNetwork> {
  const [key, cert] = [join(folder, "front.key"), join(folder, "front.crt")];
  const subject = ["-subj", `/CN=${EDGE_NAME}`, "-addext", `subjectAltName=DNS:${EDGE_NAME}`];
  const newKey = ["-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes", "-keyout", key];
  execFileSync("openssl", ["req", "-x509", "-days", "1", ...newKey, ...subject, "-out", cert], { stdio: "ignore" });

  const sockets = new Set<Duplex>();
  const splice = (client: Duplex, port: number): Socket => {
    const upstream = connect(port, "127.0.0.1");
    for (const [from, to] of [
      [client, upstream],
      [upstream, client],
    ] as const) {
      sockets.add(from);
      from
        .on("error", () => {})
        .on("close", () => to.destroy())
        .pipe(to);
    }
    return upstream;
  };

  const front = createTlsServer({ key: readFileSync(key), cert: readFileSync(cert) }, (asked, response) => {
    const body = network.replaced.get(asked.url!);
    if (body !== undefined) return void response.end(body);
    const options = { method: asked.method, headers: { ...asked.headers, "x-forwarded-proto": "https" }, agent: false };
    const passed = request(edgeUrl + asked.url, options, (reply) =>
      reply.pipe(response.writeHead(reply.statusCode!, reply.headers)),
    );
    asked.pipe(passed).on("error", () => response.destroy());
  }).on("upgrade", ({ url, headers }: IncomingMessage, client: Duplex) => {
    if (!network.passesUpgrades) return void client.end("HTTP/1.1 400 Bad Request\r\n\r\n");
    const lines = Object.entries(headers).map(([name, value]) => `${name}: ${value}\r\n`);
    splice(client, Number(new URL(edgeUrl).port)).write(`GET ${url} HTTP/1.1\r\n${lines.join("")}\r\n`);
  });
  const frontPort = await listen(front);

  const proxy = createServer().on("connect", ({ url, headers }: IncomingMessage, client: Duplex) => {
    client.on("error", () => {});
    if (headers["proxy-authorization"] !== `Basic ${btoa(PROXY_USER)}`)
      return void client.end("HTTP/1.1 407 Who\r\n\r\n");
    if (url !== `${EDGE_NAME}:443`) return void client.end("HTTP/1.1 403 Forbidden\r\n\r\n");
    client.write("HTTP/1.1 200 OK\r\n\r\n");
    splice(client, frontPort);
  });
  const user = PROXY_USER.split(":").map(encodeURIComponent).join(":");
  const network: OfficeNetwork = {
    url: `https://${EDGE_NAME}`,
    env: {
      HTTPS_PROXY: `http://${user}@127.0.0.1:${await listen(proxy)}`,
      NODE_EXTRA_CA_CERTS: cert,
      CURL_CA_BUNDLE: cert,
    },
    replaced: new Map(),
    passesUpgrades: true,
    stop() {
      for (const socket of sockets) socket.destroy();
      for (const server of [front, proxy]) server.close();
    },
  };
  return network;
}

async function listen(server: Server): Promise<number> {
  await once(server.listen(0, "127.0.0.1"), "listening");
  return (server.address() as AddressInfo).port;
}
