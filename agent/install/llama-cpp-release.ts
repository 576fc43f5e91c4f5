import { rm } from "node:fs/promises";
import { join } from "node:path";
import { Failure } from "../../schema/failure.ts";
import { download } from "../models/download.ts";
import { getText, publicUrl } from "../models/http-get.ts";
import type { SetupContext } from "../setup-context.ts";
import type { Machine, Site } from "./install-once.ts";
import { unpack } from "./unpack.ts";

const MAX_TAG_BYTES = 1024;

// The names in llama.cpp's release workflow. CUDA 12 runs on more drivers and cards than 13, but is built only for x64.
const FLAVOURS = new Map([
  ["linux x64 cpu", "ubuntu-x64"],
  ["linux arm64 cpu", "ubuntu-arm64"],
  ["linux x64 cuda", "ubuntu-cuda-12.8-x64"],
  ["linux arm64 cuda", "ubuntu-cuda-13.4-arm64"],
  ["darwin arm64 metal", "macos-arm64"],
  ["darwin arm64 cpu", "macos-arm64"],
  ["darwin x64 cpu", "macos-x64"],
]);

export interface Release {
  /** Serves `<tag>/<asset>`. */
  baseUrl: string;
  version: string;
}

/** Puts the official prebuilt llama-server and its libraries in the site's folder. */
export async function installRelease(
  release: Release,
  machine: Machine,
  site: Site,
  context: SetupContext,
): Promise<void> {
  const system = `${machine.platform} ${machine.arch} ${machine.accelerator}`;
  const flavour = FLAVOURS.get(system);
  if (flavour === undefined) throw new Failure(`there is none for ${system}`);

  // A numbered release holds no binaries, only the tag of the build that does.
  const tagUrl = `${release.baseUrl}/v${release.version}/nightly-tag.txt`;
  const tag = (await getText({ url: tagUrl }, MAX_TAG_BYTES, context)).trim();
  if (!/^b\d+$/.test(tag)) throw new Failure(`${publicUrl(tagUrl)} does not name a build`);

  const asset = `llama-${tag}-bin-${flavour}.tar.gz`;
  // With the CUDA runtime beside it, the host needs only the driver.
  for (const name of machine.accelerator === "cuda" ? [asset, `cudart-${asset}`] : [asset]) {
    const destination = join(site.scratch, name);
    await download({ url: `${release.baseUrl}/${tag}/${name}`, destination }, context);
    await unpack(destination, site.folder).catch(async (error: unknown) => {
      await rm(destination);
      throw error;
    });
  }
}
