import { existsSync } from "node:fs";
import { delimiter } from "node:path";
import { Command } from "commander";
import { terminalReporter } from "../../../agent/index.ts";
import { Failure } from "../../../schema/failure.ts";
import { isExposed, shellWord } from "../../../schema/install.ts";
import { install, linkCommand } from "../../host/install.ts";
import { installation } from "../../host/installation.ts";
import { modelArgument } from "../options.ts";
import { checkedEdgeUrl, type DialOptions, joinTokenOf, joinTokenOption, withDialOptions } from "./options.ts";
import { installService, serviceOf } from "./service.ts";

interface InstallFlags extends DialOptions {
  token?: string;
  service?: boolean;
  autoUpgrade?: boolean;
}

/** The second half of the install script, which has downloaded and verified the bundle. */
export function installCommand(bundlePath: string): Command {
  return withDialOptions(new Command("install"))
    .description("make this machine a host, or upgrade it")
    .addArgument(modelArgument())
    .addOption(joinTokenOption())
    .option("--service", "run the agent now and after each restart, with systemd or launchd")
    .option("--auto-upgrade", "let the service run each new build of the agent that the edge hands out")
    .option("--no-auto-upgrade", "only tell of a new build")
    .action(async (models: string[], flags: InstallFlags) => {
      const url = checkedEdgeUrl(flags);
      const { autoUpgrade } = flags;
      if (autoUpgrade && isExposed(url)) {
        throw new Failure("--auto-upgrade needs an https edge. Over plain HTTP, anyone on the way could send code.");
      }
      const place = installation();
      const reporter = terminalReporter(process.stdout);
      const token = joinTokenOf(flags);
      await install(place, { url, token, models, allowHttp: isExposed(url), autoUpgrade, bundlePath, reporter });
      const laneway = shellWord(linkCommand(place, process.env.PATH?.split(delimiter) ?? []));
      if (flags.service || existsSync(serviceOf(place, reporter).file)) installService(place, reporter);
      else reporter.info(`To start it: ${laneway} agent   Or as a service: ${laneway} service install`);
      reporter.info(`To check this machine: ${laneway} doctor`);
    });
}
