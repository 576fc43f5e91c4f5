import { join } from "node:path";
import { setTimeout as delay } from "node:timers/promises";
import { Command } from "commander";
import { z } from "zod";
import { type Agent, fetchStarter, type SetupContext } from "../../agent/index.ts";
import type { DeploymentReport } from "../../schema/host-report.ts";
import { shellWord } from "../../schema/install.ts";
import { DataFile } from "../launcher/data-dir.ts";
import { type Edge, launchEdge } from "../launcher/edge.ts";
import { lockDataDir } from "../launcher/folder-lock.ts";
import { type Lifetime, runUntilStopped } from "../launcher/lifetime.ts";
import { EdgeClient } from "./edge-client.ts";
import { configSource, runAgent, setupContext } from "./host/agent.ts";
import { configOption, modelArgument, type ServeOptions, withServeOptions } from "./options.ts";
import { announceEdge, announceSetupLink } from "./serve.ts";

const POLL_MS = 100;
const JOIN_TOKEN_LIFE_S = 600;
/** Keeps the first answer short on a CPU, and within GPT-2's context. */
const EXAMPLE_MAX_TOKENS = 256;

interface UpOptions extends ServeOptions {
  config?: string;
}

export function upCommand(): Command {
  const command = new Command("up").description("run the edge, and serve models from this machine");
  return withServeOptions(command.addArgument(modelArgument()).addOption(configOption())).action(
    (models: string[], options: UpOptions) => runUntilStopped((lifetime) => up(models, options, lifetime)),
  );
}

async function up(models: string[], options: UpOptions, lifetime: Lifetime): Promise<void> {
  const source = configSource(options.config, models);
  const config = source.read();
  const env = { ...process.env };
  const context = setupContext(lifetime.signal);
  const edge = await launchEdge({ ...options, env, reporter: context.reporter }, lifetime);
  const dataDir = join(options.dataDir, DataFile.localAgent);
  lifetime.defer(await lockDataDir(dataDir, "agent"));
  announceEdge(edge, { dataDir: options.dataDir, showKey: true }, context.reporter);
  const client = new EdgeClient(edge.url, edge.adminKey.value);
  await announceSetupLink(client, context.reporter);

  if (models.length === 0 && options.config === undefined) {
    const starter = await fetchStarter(context);
    if (starter) config.models.push(starter);
    // There is nothing to read again, and a reload must not lose the starter.
    source.read = () => config;
  }
  const joinToken = async () => (await client.createJoinToken({ expires_in_s: JOIN_TOKEN_LIFE_S })).token;
  const agent = await runAgent({ url: edge.url, joinToken, config, dataDir, context }, source, lifetime);

  const deployment = await firstUsableDeployment(agent, client, context);
  if (deployment) {
    context.reporter.info(`${deployment.model} is available, and loads on its first request. Try it:`);
    context.reporter.info(`  ${curlLine(edge, deployment)}`);
  } else {
    context.reporter.info("Laneway is up, with no model on this machine. Ctrl-C stops it.");
  }
}

/** Waits until the edge routes to one of the agent's models, a chat model if it can. Null when none will come. */
async function firstUsableDeployment(
  agent: Agent,
  client: EdgeClient,
  { signal }: SetupContext,
): Promise<DeploymentReport | null> {
  for (; ; await delay(POLL_MS, undefined, { signal })) {
    const hopeful = agent.deployments().filter(({ status }) => status !== "failed");
    if (hopeful.length === 0) return null;
    const chat = hopeful.filter(({ type }) => type === "chat");
    const available = (chat.length > 0 ? chat : hopeful).find(({ status }) => status === "available");
    if (available && (await isRouted(available.model, client))) return available;
  }
}

const modelList = z.object({ data: z.array(z.object({ id: z.string() })) });

async function isRouted(model: string, client: EdgeClient): Promise<boolean> {
  // While workerd restarts, the answer is simply not yet.
  const list = await client.call("GET", "/v1/models", modelList).catch(() => null);
  return list?.data.some(({ id }) => id === model) ?? false;
}

function curlLine({ url, adminKey }: Edge, { model, type }: DeploymentReport): string {
  const authorization = ["-H", `Authorization: Bearer ${adminKey.value}`];
  const body = { model, messages: [{ role: "user", content: "Say hello." }], max_tokens: EXAMPLE_MAX_TOKENS };
  const words =
    type === "chat"
      ? [
          `${url}/v1/chat/completions`,
          ...authorization,
          "-H",
          "Content-Type: application/json",
          "-d",
          JSON.stringify(body),
        ]
      : [`${url}/v1/models`, ...authorization];
  return ["curl", ...words].map(shellWord).join(" ");
}
