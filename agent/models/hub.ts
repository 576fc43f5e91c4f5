import { z } from "zod";
import { Failure } from "../../schema/failure.ts";
import { MIB } from "../../schema/units.ts";
import type { SetupContext } from "../setup-context.ts";
import { baseUrl, getText, publicUrl, Refused, Unreachable } from "./http-get.ts";
import type { ModelDownload } from "./model-download.ts";

const DEFAULT_ENDPOINT = "https://huggingface.co";
const MAX_LISTING_BYTES = 32 * MIB;
const MAX_NAME_BYTES = 255;
const DENIED = new Set([401, 403]);

/** The hub answers, but lacks what was asked for or will not give it. */
export class NotOnHub extends Failure {}

/** It lists the model, but gives its files only to those who were granted access. */
export class GatedRepo extends NotOnHub {}

/** Nothing that behaves as a hub answers. */
export class HubUnreachable extends Unreachable {}

export interface HubFile {
  name: string;
  sizeBytes?: number | undefined;
  sha256?: string | undefined;
}

const size = z.int().nonnegative().optional().catch(undefined);
const listing = z.object({
  siblings: z.array(
    z.object({
      rfilename: z.string(),
      size,
      lfs: z
        .object({ size, sha256: z.hash("sha256").toLowerCase() })
        .optional()
        .catch(undefined),
    }),
  ),
});

/** A repository's files, through the two routes that every mirror has. */
export class HubRepo {
  readonly #repo: string;
  readonly #context: SetupContext;
  readonly #endpoint: string;
  readonly #token: string | undefined;

  constructor(repo: string, context: SetupContext) {
    this.#repo = repo;
    this.#context = context;
    this.#endpoint = baseUrl(context.env, "HF_ENDPOINT", DEFAULT_ENDPOINT);
    this.#token = context.env.HF_TOKEN?.trim();
    // The HTTP client's own complaint would quote the token.
    if (/[^!-~]/.test(this.#token ?? ""))
      throw new Failure("HF_TOKEN holds a space or a special character; copy it again.");
  }

  /** Leaves out names that could not be stored safely under one folder. */
  async list(): Promise<HubFile[]> {
    if (/^(1|on|yes|true)$/i.test(this.#context.env.HF_HUB_OFFLINE ?? "")) {
      throw new HubUnreachable(`${this.#repo} is in no cache, and HF_HUB_OFFLINE forbids asking the hub; unset it.`);
    }
    const url = `${this.#endpoint}/api/models/${this.#repo}`;
    const get = (query: string) => getText({ url: url + query, token: this.#token }, MAX_LISTING_BYTES, this.#context);
    // The query adds sizes and hashes, where a mirror knows it.
    const text = await get("?blobs=true")
      .catch((error: unknown) => (error instanceof Refused ? get("") : Promise.reject(error)))
      .catch((error: unknown) => this.#explain(error, this.#repo));
    try {
      return listing
        .parse(JSON.parse(text))
        .siblings.filter(({ rfilename }) => isSafeName(rfilename))
        .map(({ rfilename, size, lfs }) => ({ name: rfilename, sizeBytes: lfs?.size ?? size, sha256: lfs?.sha256 }));
    } catch {
      throw new HubUnreachable(`${publicUrl(url)} did not give a list of files; check the network and HF_ENDPOINT.`);
    }
  }

  async download({ name, sizeBytes, sha256 }: HubFile, destination: string, into: ModelDownload): Promise<void> {
    const url = `${this.#endpoint}/${this.#repo}/resolve/main/${name.split("/").map(encodeURIComponent).join("/")}`;
    await into.fetch({ url, token: this.#token, destination, sizeBytes, sha256 }).catch((error: unknown) => {
      if (!(error instanceof Refused && DENIED.has(error.status))) this.#explain(error, `${name} of ${this.#repo}`);
      const token = this.#token ? "check that HF_TOKEN is of that account" : "set HF_TOKEN to a token of that account";
      throw new GatedRepo(
        `${this.#repo} is a gated repo (the hub answered ${error.status} for ${name}); ask for access at ${publicUrl(this.#endpoint)}/${this.#repo}, and ${token}.`,
      );
    });
  }

  #explain(error: unknown, what: string): never {
    if (error instanceof Unreachable) {
      throw new HubUnreachable(
        `Cannot fetch ${what}: ${error.message}; check the network, or name a mirror in HF_ENDPOINT.`,
      );
    }
    if (!(error instanceof Refused)) throw error;
    const access = this.#token ? "check that HF_TOKEN has access to it" : "set HF_TOKEN";
    throw new NotOnHub(
      `The hub at ${publicUrl(this.#endpoint)} answered ${error.status} for ${what}; check the name, and if the model is gated or private, ${access}.`,
    );
  }
}

// Refusing a leading dot covers "..", and keeps the hub's names apart from our own hidden files.
export function isSafeName(name: string): boolean {
  const isSafePart = (part: string) =>
    /^(?!\.)[^\\\p{Cc}\p{Cs}]+$/u.test(part) && Buffer.byteLength(part) <= MAX_NAME_BYTES;
  return name.split("/").every(isSafePart);
}
