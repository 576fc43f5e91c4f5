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
    .action((model: string, { dataDir, follow }: { dataDir: string; follow?: boolean }) => {
      if (readLaneLog(dataDir, model, null).lines.length === 0) {
        console.error(`${model} has no log on this host: no model has that name, or its engine has never started.`);
        if (!follow) process.exitCode = 1;
      }
      return printLog((after) => readLaneLog(dataDir, model, after), follow);
    });
}
