import { isDeepStrictEqual } from "node:util";
import {
  type CareReport,
  engineVersion,
  type InstallableEngine,
  type IntentOutcome,
  installableEngine,
  NO_INTENT,
  type ReceivedIntent,
} from "../../schema/host-care.ts";
import type { HostConfig } from "../../schema/host-config.ts";
import { MAX_MODELS_PER_HOST } from "../../schema/host-report.ts";
import type { EngineChoice } from "../install/engine-choice.ts";
import type { Deployment } from "../lanes/deployment.ts";
import type { Lineup } from "../lanes/lineup.ts";
import { privateFolders, publicText } from "../lanes/public-text.ts";
import type { ModelStore } from "../models/model-store.ts";
import type { SetupContext } from "../setup-context.ts";
import { FoundModels } from "./found-models.ts";
import { IntentFile } from "./intent-file.ts";
import { wantedModels } from "./wanted-models.ts";

const ENGINES = installableEngine.options;

export interface CareContext extends SetupContext {
  dataDir: string;
  version: string;
  store: ModelStore;
  lineup: Lineup;
  choices: Record<InstallableEngine, EngineChoice>;
  /** The report may have changed. */
  onChange(): void;
}

type Outcome = Pick<IntentOutcome, "state" | "detail">;

/** Weighs the owner's config against the admins' intent, sets the host to work on the result, and says how that went. */
export class Care {
  readonly #context: CareContext;
  readonly #file: IntentFile;
  readonly #found: FoundModels;
  #config: HostConfig;
  #configError: string | null = null;
  #intent: ReceivedIntent = NO_INTENT;
  #refusals = new Map<string, string>();

  constructor(config: HostConfig, context: CareContext) {
    this.#config = config;
    this.#context = context;
    this.#file = new IntentFile(context.dataDir, context.reporter);
    this.#found = new FoundModels(context, () => this.#wantModels(() => false));
  }

  get config(): HostConfig {
    return this.#config;
  }

  async start(): Promise<void> {
    await Promise.all(ENGINES.map((engine) => this.#context.choices[engine].load()));
    this.#intent = await this.#file.load();
    if (!this.#context.signal.aborted) this.reload(this.#config);
  }

  /** Settles when each model, found ones too, is available or has failed. */
  async settled(): Promise<void> {
    await this.#found.asked();
    await this.#context.lineup.settled();
  }

  /** Whatever the owner did may have mended a model that failed, so those are tried again. */
  reload(config: HostConfig): void {
    this.#config = config;
    this.#configError = null;
    this.#found.configure(config);
    this.#wantEngines(false);
    this.#wantModels(() => true);
  }

  noteBadConfig(error: string): void {
    this.#configError = error;
    this.#context.onChange();
  }

  intend(intent: ReceivedIntent): void {
    if (isDeepStrictEqual(intent, this.#intent) || this.#context.signal.aborted) return;
    this.#intent = intent;
    this.#file.save(intent);
    this.#wantEngines(true);
    this.#wantModels(({ origin }) => origin === "assigned");
  }

  report(): CareReport {
    const { version, choices, store } = this.#context;
    const { simulated, allow_admin } = this.#config;
    const { revision, models, engines } = this.#intent;
    const outcome = (kind: IntentOutcome["kind"], name: string, { state, detail }: Outcome): IntentOutcome => {
      return { kind, name, state, detail: detail && publicText(detail, privateFolders(this.#context)) };
    };
    return {
      agent_version: version,
      simulated,
      allows: { models: allow_admin.models, engines: allow_admin.engines },
      revision,
      outcomes: [
        ...[...new Set(models.map(({ name }) => name))].map((name) => outcome("model", name, this.#modelOutcome(name))),
        ...ENGINES.filter((name) => engines[name] !== undefined).map((name) =>
          outcome("engine", name, this.#engineOutcome(name)),
        ),
      ],
      engines: ENGINES.map((engine) => ({ engine, version: choices[engine].version })),
      downloads: store.downloads(),
      disk: store.disk(),
      config_error: this.#configError,
    };
  }

  async close(): Promise<void> {
    await Promise.all([this.#file.saved(), ...ENGINES.map((engine) => this.#context.choices[engine].close())]);
  }

  #wantModels(retry: (deployment: Deployment) => boolean): void {
    const { lineup, reporter, onChange } = this.#context;
    const { wanted, refusals, overflow } = wantedModels(this.#config, this.#found.models, this.#intent);
    if (overflow > 0)
      reporter.warn(`${overflow} found models are left out: a host serves at most ${MAX_MODELS_PER_HOST}.`);
    this.#refusals = refusals;
    lineup.want(wanted, retry);
    onChange();
  }

  #wantEngines(retry: boolean): void {
    for (const engine of ENGINES) {
      const choice = this.#context.choices[engine];
      const asked = this.#config.allow_admin.engines ? this.#intent.engines[engine] : undefined;
      // A version that is refused changes nothing.
      choice.want(asked === undefined ? null : (engineVersion.safeParse(asked).data ?? choice.proven), retry);
    }
  }

  #modelOutcome(name: string): Outcome {
    const { lineup } = this.#context;
    const refusal = this.#refusals.get(name);
    if (refusal !== undefined) return { state: "refused", detail: refusal };
    const [shown, successor] = [lineup.get(name), lineup.successorOf(name)];
    const { status = "preparing", detail = null } = (successor ?? shown)?.report() ?? {};
    if (status === "failed") {
      return { state: "failed", detail: successor && shown?.lane ? `It keeps its old settings. ${detail}` : detail };
    }
    if (status === "preparing") return { state: "working", detail };
    return successor ? { state: "working", detail: "Draining the old lane" } : { state: "done", detail: null };
  }

  #engineOutcome(engine: InstallableEngine): Outcome {
    if (!this.#config.allow_admin.engines) {
      const detail =
        "This host takes no engine versions from admins. Its owner can set allow_admin: { engines: true }.";
      return { state: "refused", detail };
    }
    const { error } = engineVersion.safeParse(this.#intent.engines[engine]);
    if (error) return { state: "refused", detail: `The version ${error.issues[0]?.message}.` };
    return this.#context.choices[engine].outcome;
  }
}
