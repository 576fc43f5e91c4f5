import { Command } from "commander";
import { z } from "zod";
import { joinTokenItem } from "../../../schema/hosts.ts";
import { installLine, isExposed, isLoopback, shellWord } from "../../../schema/install.ts";
import { wholeNumber } from "../options.ts";
import { formatTime, printJson, printLine, printList } from "../terminal-text.ts";
import { adminCommand, type ConnectionOptions, connect, jsonCommand, type ListOptions } from "./connection.ts";
import { findPerson } from "./directory.ts";
import { durationSeconds, labelPair, repeated, segment } from "./values.ts";

const TOKENS_PATH = "/admin/v1/join-tokens";
const MAX_USES = 10_000;

interface TokenOptions extends ListOptions {
  uses?: number;
  expiresIn?: number;
  label?: Record<string, string>;
  model?: string[];
  requireApproval?: boolean;
  owner?: string;
}

/** Scripts read its standard output, which is the `laneway agent` command. */
export function joinTokenCommand(): Command {
  return creationCommand("join-token", (url, token) => {
    console.error(`Paste this on the host, followed by its models:\n  ${installLine(url, token)}`);
    console.error("Or, where Laneway is installed already, run this, followed by its models or by --config FILE:");
    const flags = isExposed(url) ? ["--allow-http"] : [];
    printLine(["laneway", "agent", "--url", url, "--token", token, ...flags].map(shellWord).join(" "));
  });
}

export function tokensCommand(): Command {
  const list = jsonCommand("list", "list join tokens").action(async (options: ListOptions) => {
    const tokens = await connect(options).list(TOKENS_PATH, joinTokenItem.loose());
    if (options.json) return printJson(tokens);
    printList(tokens, "No join tokens. To make one, run: laneway hosts tokens create", {
      ID: ({ id }) => id,
      "USES LEFT": ({ uses_left }) => uses_left,
      EXPIRES: ({ expires_at }) => formatTime(expires_at),
      APPROVAL: ({ requires_approval }) => (requires_approval ? "needed" : "not needed"),
      MODELS: ({ allowed_models }) => allowed_models?.join(", ") ?? "any",
      HOSTS: ({ hosts }) => hosts.map(({ name }) => name).join(", "),
    });
  });
  const create = creationCommand("create", (url, token) => {
    console.error("Paste this on the host, followed by its models:");
    printLine(installLine(url, token));
  });
  const revoke = adminCommand("revoke", "admit no more hosts by a token; those that joined stay")
    .argument("<id>", "the token's id")
    .action(async (id: string, options: ConnectionOptions) => {
      await connect(options).call("DELETE", `${TOKENS_PATH}/${segment(id)}`, z.unknown());
      printLine(`Revoked ${id}.`);
    });
  return new Command("tokens")
    .description("list, create and revoke join tokens")
    .addCommand(list, { isDefault: true })
    .addCommand(create)
    .addCommand(revoke);
}

function creationCommand(name: string, print: (url: string, token: string) => void): Command {
  return jsonCommand(name, "print the line that makes a machine a host")
    .option("--uses <number>", "how many hosts it admits (default: 1)", wholeNumber(1, MAX_USES))
    .option("--expires-in <duration>", "such as 30m or 12h (default: 7 days)", durationSeconds)
    .option("--label <name=value>", "give its hosts this label; may be repeated", labelPair)
    .option("--model <name>", "let its hosts serve only this model; may be repeated", repeated)
    .option("--require-approval", "its hosts get no requests until an admin approves them")
    .option("--owner <email>", "the person whose hosts they are")
    .action(async (options: TokenOptions) => {
      const client = connect(options);
      const created = await client.createJoinToken({
        uses: options.uses,
        expires_in_s: options.expiresIn,
        labels: options.label,
        allowed_models: options.model,
        requires_approval: options.requireApproval,
        owner_id: options.owner === undefined ? undefined : (await findPerson(client, options.owner)).id,
      });
      if (options.json) return printJson(created);
      print(client.url, created.token);
      if (isLoopback(client.url)) {
        console.error("That URL works only on this machine. For another, serve with --host and use that address.");
      }
    });
}
