import { opendir, stat } from "node:fs/promises";
import { basename, join } from "node:path";
import { unescape as percentDecode } from "node:querystring";
import { Failure } from "../../schema/failure.ts";
import { type ModelConfig, parseSource } from "../../schema/host-config.ts";
import { describeFileError } from "../config/file-error.ts";
import type { SetupContext } from "../setup-context.ts";
import { checkSha256 } from "./fetch-model.ts";
import { isSafeName } from "./hub.ts";
import { HubModel } from "./hub-model.ts";
import { fetchUrlFiles, urlFolder } from "./url-model.ts";

/** The size is only for a first estimate, so a huge folder is not read to its end. */
const MAX_COUNTED_ENTRIES = 10_000;

export interface CommandSource {
  path: string;
  bytes: number;
}

/** What stands for `{source}` in a command: a file or a folder of any format, downloaded first if need be. */
export async function fetchCommandSource(model: ModelConfig, context: SetupContext): Promise<CommandSource | null> {
  const source = model.source === undefined ? null : parseSource(model.source);
  if (source === null) return null;
  if (source.kind === "hub") {
    const { path, weightBytes } = await new HubModel(source, { ...model, projector: false }, context).fetch();
    return { path, bytes: weightBytes };
  }
  if (source.kind === "local") {
    const bytes = await bytesAt(source.path);
    if (model.sha256 !== undefined) await checkSha256(source.path, model.sha256, context);
    return { path: source.path, bytes };
  }
  // Servers tell a file's format by its ending.
  const name = basename(percentDecode(new URL(source.url).pathname));
  const path = join(urlFolder(source.url, model.sha256, context), name !== "" && isSafeName(name) ? name : "model");
  await fetchUrlFiles([{ url: source.url, destination: path, sha256: model.sha256 }], model, context);
  return { path, bytes: await bytesAt(path) };
}

async function bytesAt(path: string): Promise<number> {
  try {
    const stats = await stat(path);
    if (!stats.isDirectory()) return stats.size;
    let bytes = 0;
    const folders = [path];
    let entries = 0;
    for (const folder of folders) {
      for await (const entry of await opendir(folder)) {
        if (++entries > MAX_COUNTED_ENTRIES) return bytes;
        // A clone keeps a second copy of its weights in .git.
        if (entry.name.startsWith(".")) continue;
        if (entry.isDirectory()) folders.push(join(folder, entry.name));
        else bytes += (await stat(join(folder, entry.name)).catch(() => null))?.size ?? 0;
      }
    }
    return bytes;
  } catch (error) {
    throw new Failure(`Cannot read the model ${path}: ${describeFileError(error)}.`);
  }
}
