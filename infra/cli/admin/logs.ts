import type { Command } from "commander";
import { logPage } from "../../../schema/host-care.ts";
import { queryOf } from "../edge-client.ts";
import { printLog } from "../log-pages.ts";
import { adminCommand, type ConnectionOptions, connect } from "./connection.ts";
import { providerPath } from "./hosts.ts";
import { soleProviderOf } from "./lanes.ts";

export function logsCommand(): Command {
  return adminCommand("logs", "show the last lines that a model's engine wrote")
    .argument("<model>", "the model's name, as laneway status shows it")
    .option("--provider <name>", "a host's name or id; needed when several have the model")
    .option("-f, --follow", "go on showing new lines")
    .action(async (model: string, options: ConnectionOptions & { provider?: string; follow?: boolean }) => {
      const client = connect(options);
      const path = `${providerPath(options.provider || (await soleProviderOf(model, client)))}/logs`;
      await printLog(
        (after) => client.call("GET", `${path}?${queryOf({ model, after: after?.toString() })}`, logPage),
        options.follow,
      );
    });
}
