import { gzipSync } from "node:zlib";
import { Header } from "tar";
import { type Content, type StandIn, startServer } from "./hub.ts";

const TAR_BLOCK_BYTES = 512;

/** A mirror of a project's releases on loopback. The keys of `assets` are `<tag>/<file>`. */
export function startReleaseMirror({ assets }: { assets: Record<string, Content> }): Promise<StandIn> {
  return startServer((request, response) => {
    const asset = assets[decodeURIComponent(request.url ?? "").slice(1)];
    if (asset === undefined) response.writeHead(404).end();
    else response.writeHead(200, { "content-length": Buffer.byteLength(asset) }).end(asset);
  });
}

/** A .tar.gz of executable files and symbolic links, in the order given. */
export function tarball(entries: Record<string, string | { linkTo: string }>): Buffer {
  const blocks = Object.entries(entries).flatMap(([path, entry]) => {
    const body = Buffer.from(typeof entry === "string" ? entry : "");
    const kind =
      typeof entry === "string" ? { type: "File" as const } : { type: "SymbolicLink" as const, linkpath: entry.linkTo };
    const header = Buffer.alloc(TAR_BLOCK_BYTES);
    new Header({ path, mode: 0o755, size: body.length, mtime: new Date(0), ...kind }).encode(header);
    return [header, body, Buffer.alloc(-body.length & (TAR_BLOCK_BYTES - 1))];
  });
  return gzipSync(Buffer.concat([...blocks, Buffer.alloc(2 * TAR_BLOCK_BYTES)]));
}
