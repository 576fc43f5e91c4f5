import { Command } from "commander";
import { type Reporter, terminalReporter } from "../../agent/index.ts";
import { newInvitation } from "../../schema/access.ts";
import { messageOf } from "../../schema/failure.ts";
import { type Edge, launchEdge } from "../launcher/edge.ts";
import { runUntilStopped } from "../launcher/lifetime.ts";
import { EdgeClient, Refused } from "./edge-client.ts";
import { type ServeOptions, withServeOptions } from "./options.ts";

export function serveCommand(): Command {
  const command = new Command("serve").description("run the edge alone, for hosts to join");
  return withServeOptions(command).action((options: ServeOptions) =>
    runUntilStopped(async (lifetime) => {
      const reporter = terminalReporter(process.stdout);
      const edge = await launchEdge({ ...options, env: process.env, reporter }, lifetime);
      // A service's log should not collect the key at every start.
      const showKey = edge.adminKey.isNew || process.stdout.isTTY;
      announceEdge(edge, { dataDir: options.dataDir, showKey }, reporter);
      if (showKey) await announceSetupLink(new EdgeClient(edge.url, edge.adminKey.value), reporter);
      reporter.info("To add a host, run: laneway join-token");
    }),
  );
}

export function announceEdge(
  { url, onEveryAddress, adminKey }: Edge,
  { dataDir, showKey }: { dataDir: string; showKey: boolean },
  reporter: Reporter,
): void {
  reporter.info(`Laneway is listening on ${url}${onEveryAddress ? " and on this machine's other addresses" : ""}`);
  reporter.info(`  Dashboard:       ${url}/`);
  reporter.info(`  OpenAI base URL: ${url}/v1`);
  reporter.info(`  Admin key:       ${showKey ? adminKey.value : `(in ${adminKey.source})`}`);
  reporter.info(`  Data folder:     ${dataDir}`);
}

/** The edge gives one only while nobody is an admin. */
export async function announceSetupLink(client: EdgeClient, reporter: Reporter): Promise<void> {
  try {
    const { path } = await client.call("POST", "/admin/v1/setup-link", newInvitation, {});
    reporter.info(`To make the first admin, open this link, which works once: ${client.url}${path}`);
  } catch (error) {
    if (!(error instanceof Refused)) reporter.warn(`No link for the first admin: ${messageOf(error)}`);
  }
}
