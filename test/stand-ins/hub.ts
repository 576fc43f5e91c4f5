import { createHash } from "node:crypto";
import { once } from "node:events";
import { createServer, type IncomingMessage, type RequestListener, type ServerResponse } from "node:http";
import type { AddressInfo } from "node:net";

export type Content = Uint8Array | string;

/** `cut` and `stall` send half of what is left first. */
export type DownloadFault = "cut" | "stall" | "corrupt" | "ignore-range" | "busy" | "web-page";

export interface HubOptions {
  repos: Record<string, Record<string, Content>>;
  /** A bare mirror gives no sizes, hashes or ETags, and knows no query. */
  bare?: boolean;
  /** For a repository that it lacks. The real hub says 401. */
  missingStatus?: number;
  /** Needed for every file. */
  token?: string;
  /** Redirects downloads to this other stand-in, as the hub does to its storage. */
  storageUrl?: string;
  /** Each download takes the next of these, until none is left. */
  faults?: DownloadFault[];
}

export interface StandIn {
  url: string;
  /** Each request's path and query, in order. */
  requests: string[];
  /** The headers of each of `requests`. */
  headers: IncomingMessage["headers"][];
  stop(): Promise<void>;
}

export function sha256(content: Content): string {
  return createHash("sha256").update(content).digest("hex");
}

/** A model hub on loopback, with only the two routes that every mirror has. */
export function startHub(options: HubOptions): Promise<StandIn> {
  const { repos, bare = false, missingStatus = 404, token, storageUrl, faults = [] } = options;
  return startServer((request, response) => {
    const { pathname, search } = new URL(request.url ?? "", "http://hub");
    const [, listed] = /^\/api\/models\/([^/]+\/[^/]+)$/.exec(pathname) ?? [];
    const [, repo = listed ?? "", name = ""] = /^\/([^/]+\/[^/]+)\/resolve\/main\/(.+)$/.exec(pathname) ?? [];
    const files = repos[repo];
    if (!files) return response.writeHead(missingStatus).end();
    if (bare && search) return response.writeHead(404).end();
    if (listed) {
      const siblings = Object.entries(files).map(([file, content]) => sibling(file, content, search === "?blobs=true"));
      return response
        .writeHead(200, { "content-type": "application/json" })
        .end(JSON.stringify({ id: repo, siblings }));
    }
    const content = files[decodeURIComponent(name)];
    if (content === undefined) return response.writeHead(404).end();
    if (token && request.headers.authorization !== `Bearer ${token}`) return response.writeHead(401).end();
    if (storageUrl) {
      return response
        .writeHead(302, { location: storageUrl + pathname, "x-linked-etag": `"${sha256(content)}"` })
        .end();
    }
    if (!bare) response.setHeader("etag", `"v-${sha256(content).slice(0, 8)}"`);
    return sendFile(request, response, Buffer.from(content), faults.shift());
  });
}

function sibling(rfilename: string, content: Content, detailed: boolean): object {
  if (!detailed) return { rfilename };
  const size = Buffer.byteLength(content);
  return {
    rfilename,
    size,
    ...(/\.(gguf|safetensors)$/.test(rfilename) && { lfs: { size, sha256: sha256(content) } }),
  };
}

function sendFile(request: IncomingMessage, response: ServerResponse, file: Buffer, fault?: DownloadFault): unknown {
  if (fault === "busy") return response.writeHead(503).end();
  if (fault === "web-page")
    return response.writeHead(200, { "content-type": "text/html" }).end("<!DOCTYPE html><p>Sign in");
  const { range = "", "if-range": version } = request.headers;
  const honoursRange = fault !== "ignore-range" && (version === undefined || version === response.getHeader("etag"));
  const start = honoursRange ? Number(/^bytes=(\d+)-$/.exec(range)?.[1] ?? 0) : 0;
  if (start > 0 && start >= file.length) return response.writeHead(416).end();
  if (start > 0) response.setHeader("content-range", `bytes ${start}-${file.length - 1}/${file.length}`);

  const body = file.subarray(start);
  response.writeHead(start > 0 ? 206 : 200, { "content-length": body.length });
  if (fault === "corrupt") return response.end(body.map((byte) => byte ^ 1));
  if (fault !== "cut" && fault !== "stall") return response.end(body);
  return response.write(body.subarray(0, body.length >> 1), () => fault === "cut" && response.socket?.end());
}

export async function startServer(answer: RequestListener): Promise<StandIn> {
  const requests: string[] = [];
  const headers: StandIn["headers"] = [];
  const server = createServer((request, response) => {
    requests.push(request.url ?? "");
    headers.push(request.headers);
    answer(request, response);
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  const stop = () =>
    new Promise<void>((resolve) => {
      server.close(() => resolve());
      server.closeAllConnections();
    });
  return { url: `http://127.0.0.1:${(server.address() as AddressInfo).port}`, requests, headers, stop };
}
