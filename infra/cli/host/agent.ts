import { statSync } from "node:fs";
import { hostname } from "node:os";
import { resolve } from "node:path";
import { Command } from "commander";
import {
  type Agent,
  type AgentOptions,
  askStanding,
  defaultCacheDir,
  expandHome,
  loadHostConfig,
  readCredential,
  type SetupContext,
  standingWarnings,
  startAgent,
  type Terminal,
  terminalReporter,
  watchConfig,
} from "../../../agent/index.ts";
import manifest from "../../../package.json" with { type: "json" };
import { Failure } from "../../../schema/failure.ts";
import type { HostConfig } from "../../../schema/host-config.ts";
import { ALLOCATOR_SETTING } from "../../host/launcher-script.ts";
import { ExitCode } from "../../host/service.ts";
import { watchForUpgrades } from "../../host/upgrade-watch.ts";
import { lockDataDir } from "../../launcher/folder-lock.ts";
import { type Lifetime, runUntilStopped } from "../../launcher/lifetime.ts";
import { SECRET_NAMES } from "../../launcher/secrets.ts";
import { modelArgument } from "../options.ts";
import {
  checkedEdgeUrl,
  type DialOptions,
  type HostOptions,
  joinTokenOf,
  joinTokenOption,
  withDialOptions,
  withHostOptions,
} from "./options.ts";

export interface ConfigSource {
  file: string | undefined;
  read(): HostConfig;
}

/** `bundlePath` is given when this program is the bundle that an edge hands out. */
export function agentCommand(bundlePath?: string): Command {
  return withHostOptions(withDialOptions(new Command("agent")))
    .description("make this machine a host of an edge; it dials out and opens no port")
    .addArgument(modelArgument())
    .addOption(joinTokenOption())
    .action((models: string[], options: DialOptions & HostOptions & { token?: string }) =>
      runUntilStopped(async (lifetime) => {
        const { dataDir } = options;
        const url = checkedEdgeUrl(options);
        const token = joinTokenOf(options);
        const source = configSource(options.config, models);
        const config = source.read();
        lifetime.defer(await lockDataDir(dataDir, "agent"));
        const context = setupContext(lifetime.signal);
        if (servesNothing(config))
          context.reporter.warn("This host has no models. Name some as arguments, or under models: in its config.");
        // Before the tunnel, which an edge with another protocol would refuse.
        if (bundlePath) {
          await watchForUpgrades(url, bundlePath, context, () => {
            process.exitCode = ExitCode.upgraded;
            lifetime.finish();
          });
        }
        const joinToken = token ? async () => token : undefined;
        const agentOptions = { url, joinToken, config, dataDir, context };
        const agent = await runAgent(agentOptions, source, lifetime);
        // It only informs, and the tunnel reports an edge that is away.
        agent.online.then(() => tellStanding(agent, agentOptions)).catch(() => {});
      }),
    );
}

/** Otherwise a host that gets no requests would look well to its owner. */
async function tellStanding(agent: Agent, { url, dataDir, config, context }: AgentOptions): Promise<void> {
  const { env, signal, reporter } = context;
  const credential = await readCredential(dataDir);
  signal.throwIfAborted();
  const standing = credential && (await askStanding(url, credential, env, signal));
  if (!standing) return;
  if (standing.name !== (config.name ?? hostname())) reporter.info(`The edge calls this host ${standing.name}.`);
  const models = agent.deployments().map(({ model }) => model);
  for (const line of standingWarnings(standing, models)) reporter.warn(line);
}

export function configSource(file: string | undefined, models: string[]): ConfigSource {
  const cwd = process.cwd();
  const { warn } = terminalReporter(process.stderr);
  return {
    file: file && resolve(expandHome(file)),
    read: () => loadHostConfig({ configFile: file, models, cwd, warn }),
  };
}

export function servesNothing({ models, folders, discover, allow_admin }: HostConfig): boolean {
  return models.length + folders.length + discover.length === 0 && !allow_admin.models;
}

export function setupContext(signal: AbortSignal, terminal: Terminal = process.stdout): SetupContext {
  // Engines and installers inherit the environment, and have no business with these.
  for (const name of [...SECRET_NAMES, "LANEWAY_JOIN_TOKEN", ALLOCATOR_SETTING]) delete process.env[name];
  const { env } = process;
  return { cacheDir: defaultCacheDir(env), env, reporter: terminalReporter(terminal), signal };
}

/** Starts an agent that runs until `lifetime` ends, follows its config, and drains before a gentle stop. */
export async function runAgent(options: AgentOptions, source: ConfigSource, lifetime: Lifetime): Promise<Agent> {
  lifetime.signal.throwIfAborted();
  const agent = await startAgent({ ...options, version: manifest.version });
  lifetime.defer(() => agent.close());
  agent.failed.catch(lifetime.fail);
  const reload = () => agent.reload(() => readAgain(source));
  lifetime.care({ reload, drain: () => agent.drain() });
  if (source.file) watchConfig(source.file, reload, lifetime.signal);
  return agent;
}

/** A file of no bytes is one whose writing failed or has just begun. To take it up would stop every lane. */
function readAgain({ file, read }: ConfigSource): HostConfig {
  if (file && statSync(file, { throwIfNoEntry: false })?.size === 0) {
    throw new Failure(`${file} is empty. To serve nothing, write "models: []".`);
  }
  return read();
}
