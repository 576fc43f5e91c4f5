import { basename, join } from "node:path";
import { unescape as percentDecode } from "node:querystring";
import { Failure } from "../../schema/failure.ts";
import type { SetupContext } from "../setup-context.ts";
import { shortHash } from "./cache-lock.ts";
import { download, sizeOf } from "./download.ts";
import { shardsOf } from "./gguf-names.ts";
import { publicUrl, Refused, Unreachable } from "./http-get.ts";
import { isSafeName } from "./hub.ts";
import { findLocalModel } from "./local-models.ts";
import type { ModelFiles } from "./model-files.ts";

const OTHER_FORMAT = /\.(safetensors|pt|pth|onnx|json|zip|tar|t?gz)$/i;

/** The name under which the GGUF file at `url` is kept. */
export function ggufNameInUrl(url: string): string {
  const name = basename(percentDecode(new URL(url).pathname));
  if (OTHER_FORMAT.test(name)) {
    throw new Failure(`${publicUrl(url)} is not a GGUF file; for safetensors, name a folder or hf:owner/repo.`);
  }
  return /\.gguf$/i.test(name) && isSafeName(name) ? name : "model.gguf";
}

/** Fetches a GGUF file and, when its name says that it is split, the other parts beside it. */
export async function fetchUrlModel(
  url: string,
  sha256: string | undefined,
  context: SetupContext,
): Promise<ModelFiles> {
  const folder = urlFolder(url, sha256, context);
  const names = shardsOf(ggufNameInUrl(url));
  if (sha256 && names.length > 1)
    throw new Failure(`${publicUrl(url)} is split, and sha256 fits only one file; remove it.`);

  for (const name of names) {
    const part = new URL(url);
    if (names.length > 1) part.pathname = part.pathname.replace(/[^/]*$/, encodeURIComponent(name));
    await fetchUrlFile(part.href, join(folder, name), sha256, context);
  }
  return findLocalModel(join(folder, names[0]));
}

/** The hash names the content, so a signed link can be renewed without a new download. */
export function urlFolder(url: string, sha256: string | undefined, { cacheDir }: SetupContext): string {
  return join(cacheDir, "models", "url", sha256 ?? shortHash(url));
}

/** Makes no request if the file is there. */
export async function fetchUrlFile(
  url: string,
  destination: string,
  sha256: string | undefined,
  context: SetupContext,
): Promise<void> {
  if ((await sizeOf(destination)) !== undefined) return;
  try {
    await download({ url, destination, sha256 }, context);
  } catch (error) {
    if (!(error instanceof Refused || error instanceof Unreachable)) throw error;
    const name = basename(destination);
    throw new Failure(`Cannot fetch ${name}: ${error.message}; check the model's source and the network.`);
  }
}
