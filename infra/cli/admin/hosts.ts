import { type Command, InvalidArgumentError } from "commander";
import { z } from "zod";
import { providerItem } from "../../../schema/admin.ts";
import { Failure } from "../../../schema/failure.ts";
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
      const client = connect(options);
      const { id, kind } = await client.call("GET", providerPath(name), providerItem);
      if (kind === "cloud")
        throw new Failure(`${name} is a cloud. To remove it, apply a config file that leaves it out.`);
      await client.call("DELETE", providerPath(id), z.unknown());
      printLine(`Removed ${name}. It needs a new join token to come back.`);
    });
}

export function drainCommands(): Command[] {
  const descriptions = {
    drain: "send a provider no new requests; those that it runs will finish",
    resume: "send a drained provider requests again",
  };
  return Object.entries(descriptions).map(([action, description]) =>
    adminCommand(action, description)
      .argument("<provider>", "a host's or a cloud's name or id")
      .action(async (provider: string, options: ConnectionOptions) => {
        const path = `${providerPath(provider)}/${action}`;
        const { name, status, draining } = await connect(options).call("POST", path, providerItem);
        const later =
          status === "offline" ? `, and will ${draining ? "stay drained" : "take requests"} when it is back` : "";
        printLine(`${name} is ${status}${later}.`);
      }),
  );
}

function providerPath(idOrName: string): string {
  // An unset shell variable would otherwise name the list of providers.
  if (idOrName === "") throw new Failure("The provider's name must not be empty.");
  return `/admin/v1/providers/${encodeURIComponent(idOrName)}`;
}

function durationSeconds(text: string): number {
  const { data: ms } = durationMs.safeParse(text);
  if (ms === undefined) throw new InvalidArgumentError("It must be a duration, such as 30m or 12h.");
  return Math.ceil(ms / 1000);
}
