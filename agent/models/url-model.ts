import { basename, join } from "node:path";
import { unescape as percentDecode } from "node:querystring";
import { Failure } from "../../schema/failure.ts";
import type { ModelConfig } from "../../schema/host-config.ts";
import type { SetupContext } from "../setup-context.ts";
import { shortHash } from "./cache-lock.ts";
import { type Download, sizeOf, totalBytes } from "./download.ts";
import { shardsOf } from "./gguf-names.ts";
import { httpGet, publicUrl, Refused, Unreachable, withRetries } from "./http-get.ts";
import { isSafeName } from "./hub.ts";
import { findLocalModel, withProjector } from "./local-models.ts";
import { downloadModel } from "./model-download.ts";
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

/** Fetches a GGUF file, with the other parts of a split one and the projector that the config names beside it. */
export async function fetchUrlModel(url: string, model: ModelConfig, context: SetupContext): Promise<ModelFiles> {
  const { sha256, projector = false } = model;
  const folder = urlFolder(url, sha256, context);
  const names = shardsOf(ggufNameInUrl(url));
  if (sha256 && names.length > 1)
    throw new Failure(`${publicUrl(url)} is split, and sha256 fits only one file; remove it.`);

  const beside = (name: string): Download => {
    const sibling = new URL(url);
    sibling.pathname = sibling.pathname.replace(/[^/]*$/, encodeURIComponent(name));
    return { url: sibling.href, destination: join(folder, name) };
  };
  const path = join(folder, names[0]);
  const weights = names.length > 1 ? names.map(beside) : [{ url, destination: path, sha256 }];
  await fetchUrlFiles([...weights, ...(projector ? [beside(projector)] : [])], model, context);
  return withProjector(findLocalModel(path), projector);
}

/** The hash names the content, so a signed link can be renewed without a new download. */
export function urlFolder(url: string, sha256: string | undefined, { cacheDir }: SetupContext): string {
  return join(cacheDir, "models", "url", sha256 ?? shortHash(url));
}

/** Makes no request for a file that is there. */
export async function fetchUrlFiles(files: Download[], model: ModelConfig, context: SetupContext): Promise<void> {
  const sizes = await Promise.all(files.map(({ destination }) => sizeOf(destination)));
  if (!sizes.includes(undefined)) return;
  await downloadModel(model, context, async (download) => {
    const planned: Download[] = [];
    for (const file of files) {
      // One file tells its size as it begins. Several must fit together, before the first is fetched.
      const asked = () => (files.length > 1 ? explained(file, announcedSize(file, context)) : undefined);
      planned.push({ ...file, sizeBytes: (await sizeOf(file.destination)) ?? (await asked()) });
    }
    await download.plan(planned);
    for (const file of files) await explained(file, download.fetch(file));
  });
}

// A GET that is hung up on, because a signed link is often not valid for HEAD.
function announcedSize({ url }: Download, context: SetupContext): Promise<number | undefined> {
  return withRetries(context.signal, () => httpGet({ url }, context, async (reply) => totalBytes(reply)));
}

async function explained<T>({ destination }: Download, request: Promise<T>): Promise<T> {
  try {
    return await request;
  } catch (error) {
    if (!(error instanceof Refused || error instanceof Unreachable)) throw error;
    const message = `Cannot fetch ${basename(destination)}: ${error.message}; check the model's source and the network.`;
    throw error instanceof Unreachable ? new Unreachable(message) : new Failure(message);
  }
}
