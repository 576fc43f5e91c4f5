import { existsSync } from "node:fs";
import { writeFile } from "node:fs/promises";
import { join } from "node:path";
import { Failure } from "../../schema/failure.ts";
import { type ModelConfig, modelConfig } from "../../schema/host-config.ts";
import type { SetupContext } from "../setup-context.ts";
import { shortHash } from "./cache-lock.ts";
import { NotOnHub } from "./hub.ts";
import { HubModel } from "./hub-model.ts";

// Qwen3.5 2B is under Apache 2.0, ungated, and has tool calls in its template. At 1.3 GB it fits a small machine and
// stays quick on a CPU, where a 4B model has twice the weights to read per token. Unsloth keeps its GGUF builds current.
const STARTER = { name: "qwen3.5-2b", repo: "unsloth/Qwen3.5-2B-GGUF", quant: "Q4_K_M" };
// The model that a hub mirror is most likely to carry.
const FALLBACK = { name: "openai-community/gpt2", repo: "openai-community/gpt2", quant: undefined };

const OWN_MODEL = "laneway up ./model.gguf (or npm start -- ./model.gguf)";

/** The model to serve when none was named, already fetched. Null, after saying why, when there is none to be had. */
export async function fetchStarter(context: SetupContext): Promise<ModelConfig | null> {
  const { reporter } = context;
  const starter = candidate(STARTER, context);
  const fallback = candidate(FALLBACK, context);
  try {
    if (await starter.files.cached()) return starter.model;
    if (!(await fallback.files.cached()) || !existsSync(fallbackNote(context))) {
      reporter.info(`No model was named, so Laneway starts with ${STARTER.name}, a small chat model.`);
      try {
        await starter.files.fetch();
        return starter.model;
      } catch (error) {
        if (!(error instanceof NotOnHub || (error instanceof Failure && (await fallback.files.cached())))) throw error;
        const cause = error instanceof NotOnHub ? "This hub lacks" : "The hub did not deliver";
        reporter.info(`${cause} ${STARTER.repo}, so ${FALLBACK.repo} takes its place.`);
        await fallback.files.fetch();
        if (error instanceof NotOnHub) await writeFile(fallbackNote(context), "").catch(() => {});
      }
    }
    reporter.warn(
      `${FALLBACK.name} only proves the set-up: it is not a chat model, and its answers make little sense. For real answers: ${OWN_MODEL}`,
    );
    return fallback.model;
  } catch (error) {
    if (!(error instanceof Failure)) throw error;
    reporter.warn(error.message);
    reporter.warn(`No model is being served. To serve a local file: ${OWN_MODEL}`);
    return null;
  }
}

function candidate(
  { name, repo, quant }: { name: string; repo: string; quant: string | undefined },
  context: SetupContext,
) {
  const model = modelConfig.parse(
    // Its vision projector would add half as much again to the first download.
    quant ? { name, source: `hf:${repo}:${quant}`, projector: false } : { name, source: `hf:${repo}` },
  );
  return { model, files: new HubModel({ kind: "hub", repo, quant }, model, context) };
}

// GPT-2 may be in the cache because someone once asked for it by name. That must not cost them the better starter,
// so the fallback is remembered apart, for each hub.
function fallbackNote({ cacheDir, env }: SetupContext): string {
  return join(cacheDir, "models", `.no-starter-${shortHash(`${STARTER.repo} ${env.HF_ENDPOINT ?? ""}`)}`);
}
