import { Command } from "commander";
import { Dismissed } from "../../agent/index.ts";
import manifest from "../../package.json" with { type: "json" };
import { Failure } from "../../schema/failure.ts";
import { ExitCode } from "../host/service.ts";
import { isNpmStart } from "../launcher/lifetime.ts";
import { printable } from "./terminal-text.ts";

export function lanewayProgram(groups: Record<string, Command[]>): Command {
  const laneway = new Command("laneway").description(manifest.description).version(manifest.version);
  for (const [heading, commands] of Object.entries(groups)) {
    for (const command of commands) laneway.addCommand(command.helpGroup(heading));
  }
  return laneway;
}

/** Runs the command that the arguments name, and ends the process. */
export async function runProgram(program: Command): Promise<never> {
  const streams = [process.stdout, process.stderr];
  // A closed pipe or terminal must not cut a shutdown short.
  for (const stream of streams) stream.on("error", () => {});
  const exitCode = await exitCodeOf(program);
  await Promise.all(streams.map((stream) => new Promise((flushed) => stream.write("", flushed))));
  process.exit(exitCode);
}

async function exitCodeOf(program: Command): Promise<number> {
  try {
    // npm moves to the checkout, but paths are meant from where the user stands.
    if (isNpmStart(process.env) && process.env.INIT_CWD) process.chdir(process.env.INIT_CWD);
    await program.parseAsync();
    return Number(process.exitCode ?? 0);
  } catch (error) {
    console.error(error instanceof Failure ? error.message.split("\n").map(printable).join("\n") : error);
    if (!(error instanceof Dismissed)) return 1;
    // launchd tells only success from failure, and restarts after any failure.
    return process.env.LANEWAY_SERVICE === "launchd" ? 0 : ExitCode.dismissed;
  }
}
