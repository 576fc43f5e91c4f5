import { Command } from "commander";
import { readLaneLog } from "../../../agent/index.ts";
import { printLog } from "../log-pages.ts";
import { agentDirOption } from "./options.ts";

/** From this host's own files, so it needs no key and no edge. */
export function localLogsCommand(): Command {
  return new Command("logs")
    .description("show the last lines that a model's engine wrote")
    .argument("<model>", "the model's name")
    .option("-f, --follow", "go on showing new lines")
    .addOption(agentDirOption())
    .action((model: string, { dataDir, follow }: { dataDir: string; follow?: boolean }) =>
      printLog((after) => readLaneLog(dataDir, model, after), follow),
    );
}
