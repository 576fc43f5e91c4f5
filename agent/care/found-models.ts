import { messageOf } from "../../schema/failure.ts";
import { type HostConfig, type ModelConfig, modelConfig } from "../../schema/host-config.ts";
import type { DiscoveredServer } from "../../schema/model-files.ts";
import { watchServer } from "../models/discovery.ts";
import { modelsInFolder } from "../models/gguf-folder.ts";
import type { SetupContext } from "../setup-context.ts";

interface Watch {
  url: string;
  stop: AbortController;
  models: ModelConfig[];
  firstTry: Promise<void>;
}

/** The models in the config's folders, and on the servers that it names. */
export class FoundModels {
  readonly #context: SetupContext;
  readonly #onChange: () => void;
  #folders = new Map<string, ModelConfig[]>();
  /** By the whole of the server's settings. */
  #servers = new Map<string, Watch>();

  constructor(context: SetupContext, onChange: () => void) {
    this.#context = context;
    this.#onChange = onChange;
  }

  get models(): ModelConfig[] {
    return [...this.#folders.values(), ...[...this.#servers.values()].map(({ models }) => models)].flat();
  }

  /** Reads the folders now. Servers answer later. */
  configure({ folders, discover }: HostConfig): void {
    this.#folders = new Map(folders.map((folder) => [folder, this.#read(folder)]));
    const before = this.#servers;
    this.#servers = new Map();
    for (const server of discover) {
      const key = JSON.stringify(server);
      if (!this.#servers.has(key)) this.#servers.set(key, before.get(key) ?? this.#watch(server, [...before.values()]));
    }
    for (const [key, { stop }] of before) if (!this.#servers.has(key)) stop.abort();
  }

  /** Settles when each server has been asked once. */
  async asked(): Promise<void> {
    await Promise.all([...this.#servers.values()].map(({ firstTry }) => firstTry));
  }

  /** A folder that cannot be read just now, as on a share that is away, keeps the models that it had. */
  #read(folder: string): ModelConfig[] {
    const { reporter } = this.#context;
    try {
      const { entries, skipped } = modelsInFolder(folder);
      for (const line of skipped) reporter.warn(line);
      return entries.flatMap((entry) => modelConfig.safeParse(entry).data ?? []);
    } catch (error) {
      reporter.warn(messageOf(error));
      return this.#folders.get(folder) ?? [];
    }
  }

  #watch(server: DiscoveredServer, earlier: Watch[]): Watch {
    const stop = new AbortController();
    const signal = AbortSignal.any([this.#context.signal, stop.signal]);
    const watch: Watch = {
      url: server.url,
      stop,
      // A change to how a server is asked must not take its models away meanwhile.
      models: earlier.find(({ url }) => url === server.url)?.models ?? [],
      firstTry: watchServer(server, { ...this.#context, signal }, (models) => {
        watch.models = models;
        this.#onChange();
      }),
    };
    return watch;
  }
}
