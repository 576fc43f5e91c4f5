import { existsSync } from "node:fs";
import { Command } from "commander";
import { type Calibration, calibrate } from "../../../agent/index.ts";
import { Failure } from "../../../schema/failure.ts";
import { lockDataDir, visitHolder } from "../../launcher/folder-lock.ts";
import { runUntilStopped } from "../../launcher/lifetime.ts";
import { modelArgument } from "../options.ts";
import { formatMs, formatSize, printJson, printList } from "../terminal-text.ts";
import { configSource, setupContext } from "./agent.ts";
import { type HostOptions, withHostOptions } from "./options.ts";

export function calibrateCommand(): Command {
  return withHostOptions(new Command("calibrate"))
    .description("measure each model's memory and switch times ahead of use; the agent must be stopped")
    .addArgument(modelArgument())
    .option("--only <name...>", "measure only the models with these names")
    .option("--json", "print JSON")
    .action((models: string[], options: HostOptions & { only?: string[]; json?: boolean }) =>
      runUntilStopped(async (lifetime) => {
        const { dataDir } = options;
        const config = configSource(options.config, models).read();
        await checkAgentIsStopped(dataDir);
        lifetime.defer(await lockDataDir(dataDir, "agent"));
        const context = setupContext(lifetime.signal, process.stderr);
        // Until the last model is done, a stop is a failure.
        process.exitCode = 1;
        const results = await calibrate({ config, dataDir, context, models: options.only });
        if (options.json) printJson(results);
        else printResults(results);
        if (!results.some(({ error }) => error)) process.exitCode = 0;
        lifetime.finish();
      }),
    );
}

/** The lock's own advice, to use another folder, would put the figures where the agent never reads them. */
async function checkAgentIsStopped(dataDir: string): Promise<void> {
  const holder = existsSync(dataDir) ? await visitHolder(dataDir, "agent") : null;
  if (!holder) return;
  holder.destroy();
  throw new Failure(`An agent is using ${dataDir}. Stop it first; for a service, run: laneway service stop`);
}

function printResults(results: Calibration[]): void {
  const rows = results.map(({ model, report, skipped, error, failure }) => ({
    model,
    measured: skipped || error ? null : report,
    note: [skipped, error?.replace(/(?<![.!?])$/, "."), failure?.advice].filter(Boolean).join(" "),
  }));
  printList(rows, "This host has no models. Name some as arguments, or with --config.", {
    MODEL: ({ model }) => model,
    AWAKE: ({ measured }) => measured && formatSize(measured.footprint.awake_mib),
    ASLEEP: ({ measured }) => (measured?.can_sleep ? formatSize(measured.footprint.asleep_mib) : null),
    LOAD: ({ measured }) => measured && formatMs(measured.costs.load_ms),
    SLEEP: ({ measured }) => (measured?.can_sleep ? formatMs(measured.costs.sleep_ms) : null),
    WAKE: ({ measured }) => (measured?.can_sleep ? formatMs(measured.costs.wake_ms) : null),
    NOTE: ({ note }) => note,
  });
}
