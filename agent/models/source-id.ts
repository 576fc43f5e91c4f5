import { type ModelConfig, parseSource } from "../../schema/host-config.ts";
import { MAX_SOURCE_CHARS } from "../../schema/model-files.ts";
import { shortHash } from "./cache-lock.ts";
import { publicUrl } from "./http-get.ts";

/** Names a model's downloads in the cache. Null for a model that needs none. */
export function cacheIdOf({ source = "", sha256 }: ModelConfig): string | null {
  const from = parseSource(source);
  if (from?.kind === "hub") return shortHash(`hf:${from.repo}:${from.quant?.toLowerCase() ?? ""}`);
  return from?.kind === "url" ? shortHash(sha256 ?? from.url) : null;
}

/** Fit for the edge and for other users of the cache: a URL loses its password and its signature. */
export function shownSource(source: string): string {
  return (parseSource(source)?.kind === "url" ? publicUrl(source) : source).slice(0, MAX_SOURCE_CHARS);
}
