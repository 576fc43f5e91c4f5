import { Failure } from "../../schema/failure.ts";
import { type ModelConfig, parseSource } from "../../schema/host-config.ts";
import type { SetupContext } from "../setup-context.ts";
import { sha256Of } from "./download.ts";
import { HubModel } from "./hub-model.ts";
import { findLocalModel, withProjector } from "./local-models.ts";
import type { ModelFiles } from "./model-files.ts";
import { fetchUrlModel } from "./url-model.ts";

export { NoRoom } from "./download.ts";
export { Unreachable } from "./http-get.ts";
export { GatedRepo, HubUnreachable, NotOnHub } from "./hub.ts";
export type { ModelFiles };

const PROJECTOR_FLAG = /^(-mm|--mmproj|--no-mmproj)(=|$)/;

/** A model's files on this machine, downloaded first if need be. What is in the cache costs no request. */
export async function fetchModel(config: ModelConfig, context: SetupContext): Promise<ModelFiles> {
  // The owner's flag would win over any projector that was fetched.
  const model = config.args.some((arg) => PROJECTOR_FLAG.test(arg)) ? { ...config, projector: false as const } : config;
  const source = model.source === undefined ? null : parseSource(model.source);
  if (source === null) throw new Failure(`${model.name} has no source; give it a path, a URL or hf:owner/repo.`);
  if (source.kind === "hub") return new HubModel(source, model, context).fetch();
  if (source.kind === "url") return fetchUrlModel(source.url, model, context);

  const files = withProjector(findLocalModel(source.path, model.engine), model.projector);
  if (model.sha256 === undefined) return files;
  if (files.format !== "gguf")
    throw new Failure(`${files.path} is a folder, and sha256 fits only one file; remove it.`);
  await checkSha256(files.path, model.sha256, context);
  return files;
}

export async function checkSha256(path: string, sha256: string, context: SetupContext): Promise<void> {
  const actual = await sha256Of(path, context);
  if (actual === sha256) return;
  throw new Failure(`${path} has the SHA-256 ${actual}, not ${sha256}; replace the file or correct sha256.`);
}
