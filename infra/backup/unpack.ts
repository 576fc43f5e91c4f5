import { createHash } from "node:crypto";
import { appendFileSync, closeSync, createReadStream, fsyncSync, mkdirSync, openSync, statfsSync } from "node:fs";
import { dirname, join } from "node:path";
import { pipeline } from "node:stream/promises";
import { createGunzip } from "node:zlib";
import { Parser, type ReadEntry } from "tar";
import project from "../../package.json" with { type: "json" };
import { Failure } from "../../schema/failure.ts";
import { parseObject } from "../../schema/json.ts";
import {
  FORMAT,
  MANIFEST_NAME,
  MAX_MANIFEST_BYTES,
  type Manifest,
  type ManifestFile,
  manifest,
  manifestHead,
} from "./manifest.ts";

/** For an entry's headers and padding, and the archive's end. */
const FRAMING_BYTES = 16 * 1024;
const GZIP_FIRST_BYTE = 0x1f;

interface Sink {
  write(chunk: Buffer): void;
  end(): void;
}

/**
 * Unpacks a backup into an empty folder. The archive is not trusted: only plain files that its manifest lists are
 * written, under names that an edge's data can have, and each must match its size and checksum.
 */
export async function unpack(file: string, folder: string): Promise<Manifest> {
  const reader = new Reader(folder);
  const parser = new Parser({ strict: true, zstd: false, brotli: false });
  let fault: unknown;
  // The parser calls back from inside its own state machine, which must not be thrown through.
  const guarded = (step: () => void) => {
    try {
      if (!fault) step();
    } catch (error) {
      fault = error;
    }
  };
  parser.on("error", (error: Error) => guarded(() => damaged(error.message)));
  parser.on("ignoredEntry", ({ path }: ReadEntry) => guarded(() => damaged(`${path} is not a plain file`)));
  parser.on("entry", (entry: ReadEntry) => {
    let sink: Sink | undefined;
    guarded(() => {
      sink = reader.open(entry);
    });
    entry.on("end", () => guarded(() => sink?.end())).on("data", (chunk) => guarded(() => sink?.write(chunk)));
  });
  // The parser would keep all that follows the archive's end. It is still read, for gzip's own checksum.
  let hasEnded = false;
  parser.on("eof", () => {
    hasEnded = true;
  });
  await pipeline(createReadStream(file), createGunzip(), async (chunks: AsyncIterable<Buffer>) => {
    let bytes = 0;
    for await (const chunk of chunks) {
      // The parser would unzip a second layer by itself, out of reach of the bound below.
      if (bytes === 0 && chunk[0] === GZIP_FIRST_BYTE) guarded(() => damaged("it is compressed twice"));
      bytes += chunk.length;
      if (!hasEnded && !fault) parser.write(chunk);
      if (bytes > reader.maxBytes) guarded(() => damaged("it is longer than its manifest says"));
      if (fault) return;
    }
    parser.end();
  }).catch((error: NodeJS.ErrnoException) => {
    if (!fault && error.code?.startsWith("Z_")) damaged(error.message);
    throw fault ?? error;
  });
  if (fault) throw fault;
  return reader.finish();
}

class Reader {
  maxBytes = MAX_MANIFEST_BYTES + FRAMING_BYTES;
  readonly #folder: string;
  readonly #awaited = new Map<string, ManifestFile>();
  #manifest: Manifest | undefined;

  constructor(folder: string) {
    this.#folder = folder;
  }

  open({ path, type, size }: ReadEntry): Sink {
    if (type !== "File") damaged(`${path} is not a plain file`);
    if (!this.#manifest) {
      if (path !== MANIFEST_NAME || size > MAX_MANIFEST_BYTES) damaged("it does not start with a manifest");
      const chunks: Buffer[] = [];
      return { write: (chunk) => chunks.push(chunk), end: () => this.#expect(readManifest(Buffer.concat(chunks))) };
    }
    const listed = this.#awaited.get(path);
    if (listed?.size_bytes !== size) damaged(`${path} is not as its manifest lists it`);
    const target = join(this.#folder, listed.path);
    mkdirSync(dirname(target), { recursive: true, mode: 0o700 });
    const descriptor = openSync(target, "wx", 0o600);
    const hash = createHash("sha256");
    return {
      write(chunk) {
        hash.update(chunk);
        appendFileSync(descriptor, chunk);
      },
      end: () => {
        fsyncSync(descriptor);
        closeSync(descriptor);
        if (hash.digest("hex") !== listed.sha256) damaged(`${path} does not match its checksum`);
        this.#awaited.delete(path);
      },
    };
  }

  finish(): Manifest {
    const [missing] = this.#manifest ? this.#awaited.keys() : [MANIFEST_NAME];
    return this.#manifest && !missing ? this.#manifest : damaged(`${missing} is missing`);
  }

  #expect(contents: Manifest): void {
    const bytes = contents.files.reduce((sum, { size_bytes }) => sum + size_bytes, 0);
    const { bavail, bsize } = statfsSync(this.#folder);
    if (bytes > bavail * bsize)
      throw new Failure(`The backup holds ${bytes} bytes, and the disk has ${bavail * bsize} free.`);
    this.#manifest = contents;
    this.maxBytes += bytes + contents.files.length * FRAMING_BYTES;
    for (const listed of contents.files) this.#awaited.set(listed.path, listed);
  }
}

function readManifest(bytes: Buffer): Manifest {
  const json = parseObject(bytes.toString());
  const head = manifestHead.safeParse(json).data ?? damaged("its manifest cannot be read");
  // A newer edge may have migrated its database past what this one knows.
  if (head.format > FORMAT || head.version.localeCompare(project.version, "en", { numeric: true }) > 0) {
    throw new Failure(
      `The backup is from a newer Laneway (${head.version}, format ${head.format}) than this (${project.version}, format ${FORMAT}). Upgrade first.`,
    );
  }
  return manifest.safeParse(json).data ?? damaged("its manifest lists what no edge's data folder holds");
}

function damaged(cause: string): never {
  throw new Failure(`The file is damaged, or is not a Laneway backup: ${cause}.`);
}
