import { join } from "node:path";
import { setTimeout as delay } from "node:timers/promises";
import { Command } from "commander";
import { z } from "zod";
import { type Agent, fetchStarter, loadHostConfig, type SetupContext } from "../../agent/index.ts";
import type { DeploymentReport } from "../../schema/host-report.ts";
import { type Edge, launchEdge } from "../launcher/edge.ts";
import { lockDataDir } from "../launcher/folder-lock.ts";
import { type Lifetime, runUntilStopped } from "../launcher/lifetime.ts";
import { runAgent, setupContext } from "./agent.ts";
import { EdgeClient } from "./edge-client.ts";
import { type ServeOptions, withModelOptions, withServeOptions } from "./options.ts";
import { announceEdge } from "./serve.ts";
import { shellWord } from "./terminal-text.ts";

const POLL_MS = 100;
const JOIN_TOKEN_LIFE_S = 600;
/** Keeps the first answer short on a CPU, and within GPT-2's context. */
const EXAMPLE_MAX_TOKENS = 256;

interface UpOptions extends ServeOptions {
  config?: string;
}

export function upCommand(): Command {
  const command = new Command("up").description("run the edge, and serve models from this machine");
  return withServeOptions(withModelOptions(command)).action((models: string[], options: UpOptions) =>
    runUntilStopped((lifetime) => up(models, options, lifetime)),
  );
}

async function up(models: string[], options: UpOptions, lifetime: Lifetime): Promise<void> {
  const config = loadHostConfig({ configFile: options.config, models, cwd: process.cwd() });
  const env = { ...process.env };
  const context = setupContext(lifetime);
  const edge = await launchEdge({ ...options, env, reporter: context.reporter }, lifetime);
  const dataDir = join(options.dataDir, "local-agent");
  lifetime.defer(await lockDataDir(dataDir, "agent"));
  announceEdge(edge, { dataDir: options.dataDir, showKey: true }, context.reporter);

  if (models.length === 0 && options.config === undefined) {
    const starter = await fetchStarter(context);
    if (starter) config.models.push(starter);
  }
  const client = new EdgeClient(edge.url, edge.adminKey.value);
  const joinToken = async () => (await client.createJoinToken({ expires_in_s: JOIN_TOKEN_LIFE_S })).token;
  const agent = await runAgent({ url: edge.url, joinToken, config, dataDir, context }, lifetime);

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
