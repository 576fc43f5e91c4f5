import { Command } from "commander";
import manifest from "../../package.json" with { type: "json" };
import { Failure } from "../../schema/failure.ts";
import { isNpmStart } from "../launcher/lifetime.ts";
import { configCommand } from "./admin/config.ts";
import { eventsCommand } from "./admin/events.ts";
import { explainCommand } from "./admin/explain.ts";
import { drainCommands, joinTokenCommand, removeHostCommand } from "./admin/hosts.ts";
import { keyCommand } from "./admin/keys.ts";
import { laneCommands } from "./admin/lanes.ts";
import { resealCommand } from "./admin/reseal.ts";
import { statusCommand } from "./admin/status.ts";
import { agentCommand } from "./agent.ts";
import { serveCommand } from "./serve.ts";
import { simulateCommand } from "./simulate.ts";
import { printable } from "./terminal-text.ts";
import { upCommand } from "./up.ts";

function program(): Command {
  const laneway = new Command("laneway").description(manifest.description).version(manifest.version);
  const groups = {
    "Run:": [upCommand(), serveCommand(), agentCommand(), simulateCommand()],
    "Manage a running edge:": [
      statusCommand(),
      ...laneCommands(),
      ...drainCommands(),
      eventsCommand(),
      explainCommand(),
      configCommand(),
      keyCommand(),
      joinTokenCommand(),
      removeHostCommand(),
      resealCommand(),
    ],
  };
  for (const [heading, commands] of Object.entries(groups)) {
    for (const command of commands) laneway.addCommand(command.helpGroup(heading));
  }
  return laneway;
}

async function main(): Promise<number> {
  try {
    // npm moves to the checkout, but paths are meant from where the user stands.
    if (isNpmStart(process.env) && process.env.INIT_CWD) process.chdir(process.env.INIT_CWD);
    await program().parseAsync();
    return Number(process.exitCode ?? 0);
  } catch (error) {
    console.error(error instanceof Failure ? error.message.split("\n").map(printable).join("\n") : error);
    return 1;
  }
}

const streams = [process.stdout, process.stderr];
// A closed pipe or terminal must not cut a shutdown short.
for (const stream of streams) stream.on("error", () => {});
const exitCode = await main();
await Promise.all(streams.map((stream) => new Promise((flushed) => stream.write("", flushed))));
process.exit(exitCode);
