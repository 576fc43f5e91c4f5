import { setTimeout as delay } from "node:timers/promises";
import { z } from "zod";
import { Failure, messageOf } from "../../schema/failure.ts";
import { type ModelConfig, modelConfig } from "../../schema/host-config.ts";
import { MAX_MODELS_PER_HOST } from "../../schema/host-report.ts";
import { parseObject } from "../../schema/json.ts";
import type { DiscoveredServer } from "../../schema/model-files.ts";
import type { ModelType } from "../../schema/names.ts";
import { EngineClient } from "../engines/engine-client.ts";
import { serverCredentials } from "../engines/external.ts";
import type { SetupContext } from "../setup-context.ts";
import { ggufStem } from "./gguf-names.ts";
import { publicUrl } from "./http-get.ts";

/** A server that starts with the machine is usually only seconds behind the agent. */
const FIRST_RETRY_MS = 500;
/** The list says nothing of types. The first that fits counts, since rerankers are named after embedding models. */
const TYPES_BY_NAME: [RegExp, ModelType][] = [
  [/rerank|cross-encoder/i, "rerank"],
  [/embed|minilm|(^|[/_-])(bge|gte|e5)-/i, "embedding"],
  [/whisper/i, "transcription"],
];

// Ollama's list is null while it has no models.
const modelList = z.object({ data: z.array(z.unknown()).nullable() });
const tokens = z
  .int()
  .min(16)
  .max(2 ** 27)
  .optional()
  .catch(undefined);
const listedModel = z.object({
  id: z.string(),
  /** From vLLM. */
  max_model_len: tokens,
  /** From llama-server. */
  meta: z.object({ n_ctx: tokens }).optional().catch(undefined),
});

/**
 * Tells `onModels` of a server's models now and at each change, until the signal aborts. Resolves after the first try.
 * While the server gives no list the last one stands: its lanes show the outage, and need no new start after it.
 */
export async function watchServer(
  server: DiscoveredServer,
  { env, reporter, signal }: SetupContext,
  onModels: (models: ModelConfig[]) => void,
): Promise<void> {
  const where = publicUrl(server.url);
  let told: string | undefined;
  let failures = 0;
  const look = async (): Promise<void> => {
    try {
      const listed = await askForList(server, env, signal);
      const models = modelsOf(listed, server);
      failures = 0;
      if (signal.aborted || JSON.stringify(models) === told) return;
      told = JSON.stringify(models);
      const unusable = listed.length - models.length;
      const rest = unusable > 0 ? ` ${unusable} more are repeats, have unusable names, or are over the limit.` : "";
      reporter.info(`Found ${models.length} ${models.length === 1 ? "model" : "models"} at ${where}.${rest}`);
      onModels(models);
    } catch (error) {
      if (failures++ > 0 || signal.aborted) return;
      reporter.warn(`Cannot list the models at ${where}, and will keep trying: ${messageOf(error)}`);
    }
  };
  const keepLooking = async (): Promise<void> => {
    while (!signal.aborted) {
      const waitMs = failures === 0 ? server.every : Math.min(server.every, FIRST_RETRY_MS * 2 ** (failures - 1));
      await delay(waitMs, undefined, { signal, ref: false }).then(look, () => {});
    }
  };
  await look();
  void keepLooking();
}

async function askForList(server: DiscoveredServer, env: NodeJS.ProcessEnv, signal: AbortSignal): Promise<unknown[]> {
  const url = new URL(server.url);
  const client = new EngineClient(url.origin, serverCredentials(server, url, env));
  try {
    const { status, text } = await client.call("GET", `${url.pathname.replace(/\/+$/, "") || "/v1"}/models`, {
      signal,
    });
    if (status === 401 || status === 403) throw new Failure(`it answered ${status}; check api_key_env.`);
    const list = status === 200 ? modelList.safeParse(parseObject(text)).data : undefined;
    if (!list) throw new Failure(`it answered ${status} with no list; check that its url ends as /v1 does.`);
    return list.data ?? [];
  } finally {
    client.close();
  }
}

/** In order of name, so that a server that shuffles its list changes nothing. */
function modelsOf(listed: unknown[], { url, api_key_env, prefix = "", type }: DiscoveredServer): ModelConfig[] {
  const items = listed.flatMap((item) => listedModel.safeParse(item).data ?? []);
  const models = new Map<string, ModelConfig>();
  for (const { id, max_model_len, meta } of items.sort((a, b) => (a.id < b.id ? -1 : 1))) {
    // An engine that was given no name lists its file's path, which is not for consumers to see.
    const name = id.startsWith("/") ? ggufStem(id.split("/").findLast(Boolean) ?? "") : id;
    const model = modelConfig.safeParse({
      name: prefix + name,
      url,
      api_key_env,
      upstream_model: id,
      type: type ?? TYPES_BY_NAME.find(([pattern]) => pattern.test(name))?.[1],
      context_length: max_model_len ?? meta?.n_ctx,
    }).data;
    if (model && !models.has(model.name)) models.set(model.name, model);
    if (models.size === MAX_MODELS_PER_HOST) break;
  }
  return [...models.values()];
}
