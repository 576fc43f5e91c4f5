import { unescape as unescapeText } from "node:querystring";
import { setTimeout as delay } from "node:timers/promises";
import { buildConnector } from "undici";
import { Failure } from "../../schema/failure.ts";
import type { ModelConfig } from "../../schema/host-config.ts";
import type { Endpoint } from "../lanes/admission.ts";
import { Diagnosis } from "./diagnosis.ts";
import { type Engine, type Instance, NO_READING, type Reading } from "./engine.ts";
import { EngineClient } from "./engine-client.ts";

const DEFAULT_PARALLEL = 1024;
const CONNECT_TIMEOUT_MS = 5000;
const RETRY = { firstMs: 100, maxMs: 5000 };

/** A server that someone else runs. Starting and stopping only open and close connections to it. */
export function external(model: ModelConfig, url: string, env: NodeJS.ProcessEnv): Engine {
  const address = new URL(url);
  const headers = serverCredentials(model, address, env);
  return {
    name: "external",
    parallel: model.parallel ?? DEFAULT_PARALLEL,
    contextTokens: model.context_length ?? null,
    canSleep: false,
    estimate: { awakeMib: 0, growthMib: 0, asleepMib: 0, asleepRamMib: 0 },
    settings: [url, model.upstream_model],
    start: async () => new ExternalServer(address, headers, model),
  };
}

export function serverCredentials(
  { api_key_env }: Pick<ModelConfig, "api_key_env">,
  url: URL,
  env: NodeJS.ProcessEnv,
): Record<string, string> {
  if (api_key_env === undefined) {
    if (url.username === "" && url.password === "") return {};
    return {
      authorization: `Basic ${Buffer.from(unescapeText(`${url.username}:${url.password}`)).toString("base64")}`,
    };
  }
  const key = env[api_key_env]?.trim();
  if (!key) throw new Failure(`${api_key_env} is not set; set it to the server's key, or remove api_key_env.`);
  if (/[^ -~]/.test(key)) throw new Failure(`${api_key_env} holds characters that no key has; check its value.`);
  return { authorization: `Bearer ${key}` };
}

class ExternalServer implements Instance {
  readonly endpoint: Endpoint;
  readonly ended = new Promise<never>(() => {});
  readonly #client: EngineClient;
  readonly #url: URL;
  #disconnected = false;

  constructor(url: URL, headers: Record<string, string>, config: ModelConfig) {
    this.#url = url;
    this.#client = new EngineClient(url.origin, headers);
    const basePath = url.pathname.replace(/\/+$/, "") || "/v1";
    const model = config.upstream_model ?? config.name;
    const traits = { continuesMessages: config.continues_messages ?? false };
    this.endpoint = { dispatcher: this.#client.dispatcher, basePath, headers, model, managed: false, traits };
  }

  diagnose(what: string): Diagnosis {
    return new Diagnosis("crashed", what);
  }

  pids(): number[] {
    return [];
  }

  async ready(signal: AbortSignal): Promise<void> {
    for (let waitMs = RETRY.firstMs; (await this.health()) === null; waitMs = Math.min(2 * waitMs, RETRY.maxMs)) {
      await delay(waitMs, undefined, { signal });
    }
  }

  /** A connection will do, as there is no route that every server answers. */
  async health(): Promise<"well" | null> {
    if (this.#disconnected) return null;
    return new Promise((resolve) => {
      const { host, hostname, protocol, port } = this.#url;
      buildConnector({ timeout: CONNECT_TIMEOUT_MS })(
        { host, hostname: hostname.replace(/^\[|]$/g, ""), protocol, port },
        (error, socket) => {
          socket?.destroy();
          resolve(error ? null : "well");
        },
      );
    });
  }

  async read(): Promise<Reading> {
    return NO_READING;
  }

  hasStreamed(): boolean {
    return this.#client.hasStreamed();
  }

  heldBack(): number {
    return this.#client.heldBack();
  }

  async sleep(): Promise<boolean> {
    return false;
  }

  async wake(): Promise<void> {}

  disconnect(): void {
    this.#disconnected = true;
    this.#client.close();
  }

  async stop(): Promise<void> {
    this.disconnect();
  }
}
