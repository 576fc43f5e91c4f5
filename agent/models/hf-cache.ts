import { readdir, readFile, realpath, stat } from "node:fs/promises";
import { homedir } from "node:os";
import { join, resolve } from "node:path";
import { expandHome } from "../config/cache-dir.ts";
import type { SetupContext } from "../setup-context.ts";
import { sha256Of, sizeOf } from "./download.ts";
import { type HubFile, isSafeName } from "./hub.ts";

/** One repository in the cache of Hugging Face's own tools. It is only ever read. */
export class HfCache {
  readonly #folder: string;
  readonly #context: SetupContext;

  constructor(repo: string, context: SetupContext) {
    this.#folder = join(hfCacheDir(context.env), `models--${repo.replace("/", "--")}`);
    this.#context = context;
  }

  /** What was downloaded of the main branch, for when the hub cannot be asked. */
  async list(): Promise<HubFile[]> {
    const snapshot = await this.#snapshot();
    if (snapshot === null) return [];
    const files: HubFile[] = [];
    for (const name of (await readdir(snapshot, { recursive: true }).catch(() => [])).filter(isSafeName)) {
      const path = await realpath(join(snapshot, name)).catch(() => null);
      const stats = path === null ? null : await stat(path);
      // A large file is kept under its SHA-256.
      const sha256 = /\/blobs\/([\da-f]{64})$/.exec(path ?? "")?.[1];
      if (stats?.isFile()) files.push({ name, sizeBytes: stats.size, sha256 });
    }
    return files;
  }

  /** A copy that agrees with all that is known of `file`. */
  async find({ name, sizeBytes, sha256 }: HubFile): Promise<string | null> {
    const snapshot = await this.#snapshot();
    for (const path of [sha256 && join(this.#folder, "blobs", sha256), snapshot && join(snapshot, name)]) {
      const size = path ? await sizeOf(path) : undefined;
      if (!path || size === undefined || size !== (sizeBytes ?? size)) continue;
      if (sha256 !== undefined && sha256 !== (await sha256Of(path, this.#context, name))) return null;
      return realpath(path);
    }
    return null;
  }

  async #snapshot(): Promise<string | null> {
    const commit = (await readFile(join(this.#folder, "refs", "main"), "latin1").catch(() => "")).trim();
    return /^\w+$/.test(commit) ? join(this.#folder, "snapshots", commit) : null;
  }
}

function hfCacheDir(env: NodeJS.ProcessEnv): string {
  const home = env.HOME || homedir();
  const hfHome = env.HF_HOME || join(env.XDG_CACHE_HOME || join(home, ".cache"), "huggingface");
  return resolve(expandHome(env.HF_HUB_CACHE || env.HUGGINGFACE_HUB_CACHE || join(hfHome, "hub"), home));
}
