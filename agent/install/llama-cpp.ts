import { join } from "node:path";
import { Failure } from "../../schema/failure.ts";
import { baseUrl } from "../models/http-get.ts";
import type { SetupContext } from "../setup-context.ts";
import { type Edition, emptyFolder, installOnce, type Machine, type Site } from "./install-once.ts";
import { installRelease } from "./llama-cpp-release.ts";
import { buildFromSource } from "./llama-cpp-source.ts";
import { MAX_PROBE_MS, runStep } from "./run-step.ts";

// Change this together with the commit in llama-cpp-source.ts.
export const LLAMA_CPP_VERSION = "0.9.0";
const RELEASES = "https://github.com/ggml-org/llama.cpp/releases/download";

/** The path of llama-server in the cache. */
export async function installLlamaCpp(machine: Machine, context: SetupContext, edition?: Edition): Promise<string> {
  const version = edition?.version ?? LLAMA_CPP_VERSION;
  const label = `llama.cpp ${version}`;
  const install = async (site: Site) => {
    const release = { baseUrl: baseUrl(context.env, "LANEWAY_LLAMA_CPP_MIRROR", RELEASES), version };
    context.reporter.info(
      `${edition ? "An admin asked for it" : "llama-server is not on PATH"}, so Laneway installs ${label}.`,
    );
    try {
      await installRelease(release, machine, site, context);
      await checkServer(machine, site.folder, context);
    } catch (error) {
      // Only the pinned version's source is known by its commit.
      if (!(error instanceof Failure) || edition) throw error;
      context.reporter.info(
        `The prebuilt llama.cpp cannot be used: ${error.message} (to try a mirror, set LANEWAY_LLAMA_CPP_MIRROR)`,
      );
      await emptyFolder(site.folder);
      await buildFromSource(machine, site, context);
      await checkServer(machine, site.folder, context);
    }
  };
  const key = `llama.cpp-${version}-${machine.platform}-${machine.arch}-${machine.accelerator}`;
  return join(
    await installOnce(
      { label, key, parent: edition?.parent, programs: ["llama-server"], movable: true, install },
      context,
    ),
    "llama-server",
  );
}

async function checkServer({ accelerator }: Machine, folder: string, context: SetupContext): Promise<void> {
  const args = [accelerator === "cuda" ? "--list-devices" : "--version"];
  const command = join(folder, "llama-server");
  const lines = await runStep(
    { title: "Trying llama-server", command, args, cwd: folder, timeoutMs: MAX_PROBE_MS },
    context,
  );
  // When its CUDA library cannot load, llama-server carries on with the CPU alone.
  if (accelerator === "cuda" && !lines.some((line) => /^\s*CUDA\d+:/.test(line))) {
    throw new Failure(
      "llama-server runs but finds no CUDA device; update the NVIDIA driver, and check CUDA_VISIBLE_DEVICES.",
    );
  }
}
