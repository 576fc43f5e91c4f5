import { join } from "node:path";
import { Command, Option } from "commander";
import {
  type Agent,
  defaultCacheDir,
  loadHostConfig,
  type SetupContext,
  startAgent,
  terminalReporter,
} from "../../agent/index.ts";
import { defaultDataDir } from "../launcher/data-dir.ts";
import { lockDataDir } from "../launcher/folder-lock.ts";
import { type Lifetime, runUntilStopped } from "../launcher/lifetime.ts";
import { checkBearerKey, SECRET_NAMES } from "../launcher/secrets.ts";
import { dataDirOption, edgeUrl, withModelOptions } from "./options.ts";

interface AgentOptions {
  url: string;
  token?: string;
  config?: string;
  dataDir: string;
}

export function agentCommand(): Command {
  const command = new Command("agent")
    .description("make this machine a host of an edge; it dials out and opens no port")
    .addOption(new Option("--url <url>", "the edge's address").env("LANEWAY_URL").makeOptionMandatory())
    .addOption(new Option("--token <join-token>", "needed only to join, the first time").env("LANEWAY_JOIN_TOKEN"))
    .addOption(dataDirOption("where the host's credential is kept", join(defaultDataDir(process.env), "agent")));
  return withModelOptions(command).action((models: string[], options: AgentOptions) =>
    runUntilStopped(async (lifetime) => {
      const { token, dataDir } = options;
      const url = edgeUrl(options.url);
      if (token) checkBearerKey(token, "--token or LANEWAY_JOIN_TOKEN");
      const config = loadHostConfig({ configFile: options.config, models, cwd: process.cwd() });
      lifetime.defer(await lockDataDir(dataDir, "agent"));
      const context = setupContext(lifetime);
      if (config.models.length === 0)
        context.reporter.warn("This host has no models. Name some as arguments, or under models: in its config.");
      const joinToken = token ? async () => token : undefined;
      await runAgent({ url, joinToken, config, dataDir, context }, lifetime);
    }),
  );
}

export function setupContext({ signal }: Lifetime): SetupContext {
  // Engines and installers inherit the environment, and have no business with these.
  for (const name of [...SECRET_NAMES, "LANEWAY_JOIN_TOKEN"]) delete process.env[name];
  const { env } = process;
  return { cacheDir: defaultCacheDir(env), env, reporter: terminalReporter(process.stdout), signal };
}

/** Starts an agent that runs until `lifetime` ends. */
export async function runAgent(options: Parameters<typeof startAgent>[0], lifetime: Lifetime): Promise<Agent> {
  lifetime.signal.throwIfAborted();
  const agent = await startAgent(options);
  lifetime.defer(() => agent.close());
  agent.failed.catch(lifetime.fail);
  return agent;
}
