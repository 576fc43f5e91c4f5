import { Command } from "commander";
import { type Reporter, terminalReporter } from "../../agent/index.ts";
import { type Edge, launchEdge } from "../launcher/edge.ts";
import { runUntilStopped } from "../launcher/lifetime.ts";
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
  reporter.info(`  OpenAI base URL: ${url}/v1`);
  reporter.info(`  Admin key:       ${showKey ? adminKey.value : `(in ${adminKey.source})`}`);
  reporter.info(`  Data folder:     ${dataDir}`);
}
