import { type Command, InvalidArgumentError } from "commander";
import { z } from "zod";
import { durationMs } from "../../../schema/units.ts";
import { isLoopback, wholeNumber } from "../options.ts";
import { printJson, printLine, shellWord } from "../terminal-text.ts";
import { adminCommand, type ConnectionOptions, connect, type ListOptions } from "./connection.ts";

const MAX_USES = 10_000;

export function joinTokenCommand(): Command {
  return adminCommand("join-token", "print the command that makes a machine a host")
    .option("--uses <number>", "how many hosts it admits (default: 1)", wholeNumber(1, MAX_USES))
    .option("--expires-in <duration>", "such as 30m or 12h (default: 7 days)", durationSeconds)
    .option("--json", "print the token and its id as JSON")
    .action(async (options: ListOptions & { uses?: number; expiresIn?: number }) => {
      const client = connect(options);
      const created = await client.createJoinToken({ uses: options.uses, expires_in_s: options.expiresIn });
      if (options.json) return printJson(created);
      console.error("Run this on the host, followed by its models or by --config FILE:");
      printLine(["laneway", "agent", "--url", client.url, "--token", created.token].map(shellWord).join(" "));
      if (isLoopback(client.url)) {
        console.error("That URL works only on this machine. For another, serve with --host and use that address.");
      }
    });
}

export function removeHostCommand(): Command {
  return adminCommand("remove-host", "disconnect a host and revoke its credential")
    .argument("<name>", "the host's name or id")
    .action(async (name: string, options: ConnectionOptions) => {
      await connect(options).call("DELETE", `/admin/v1/providers/${encodeURIComponent(name)}`, z.unknown());
      printLine(`Removed ${name}. It needs a new join token to come back.`);
    });
}

function durationSeconds(text: string): number {
  const { data: ms } = durationMs.safeParse(text);
  if (ms === undefined) throw new InvalidArgumentError("It must be a duration, such as 30m or 12h.");
  return Math.ceil(ms / 1000);
}
