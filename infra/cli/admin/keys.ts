import { Command, Option } from "commander";
import { z } from "zod";
import { keyItem } from "../../../schema/admin.ts";
import { type Privacy, privacy } from "../../../schema/catalogue.ts";
import { type Priority, priority } from "../../../schema/names.ts";
import { printJson, printLine, printTable } from "../terminal-text.ts";
import { adminCommand, type ConnectionOptions, connect, type ListOptions } from "./connection.ts";

const KEYS_PATH = "/admin/v1/keys";

const createdKey = z.looseObject({ id: z.string(), key: z.string() });

interface CreateOptions extends ListOptions {
  model?: string[];
  maxPriority?: Priority;
  privacy?: Privacy;
  policy?: string;
}

export function keyCommand(): Command {
  return new Command("key")
    .description("create, list and revoke API keys")
    .addCommand(createCommand())
    .addCommand(listCommand())
    .addCommand(revokeCommand());
}

function createCommand(): Command {
  return adminCommand("create", "create an API key; it is shown only this once")
    .argument("<name>", "who or what the key is for")
    .option("--model <name>", "allow only this model; may be repeated", (name, earlier: string[] = []) => [
      ...earlier,
      name,
    ])
    .addOption(
      new Option("--max-priority <level>", "the highest priority that it may ask for").choices(priority.options),
    )
    .addOption(new Option("--privacy <level>", "the furthest that its prompts may travel").choices(privacy.options))
    .option("--policy <name>", "route all its requests by this policy")
    .option("--json", "print the key and its id as JSON")
    .action(async (name: string, options: CreateOptions) => {
      const { model: models, maxPriority: max_priority, policy } = options;
      const settings = { name, models, max_priority, privacy: options.privacy, policy };
      const created = await connect(options).call("POST", KEYS_PATH, createdKey, settings);
      if (options.json) return printJson(created);
      // Only the key goes to standard output, for KEY=$(laneway key create NAME).
      console.error("Keep this key now. The edge stores only its hash.");
      printLine(created.key);
    });
}

function listCommand(): Command {
  return adminCommand("list", "list API keys")
    .option("--json", "print the keys as JSON")
    .action(async (options: ListOptions) => {
      const keys = await connect(options).list(KEYS_PATH, keyItem.loose());
      if (options.json) return printJson(keys);
      if (keys.length === 0) return printLine("No API keys yet. To make one, run: laneway key create NAME");
      const rows = keys.map(({ id, name, hint, created_at, revoked_at, models, privacy, policy }) => [
        id,
        name,
        `...${hint}`,
        created_at,
        revoked_at ? "revoked" : "active",
        models?.join(", ") ?? "all",
        privacy,
        policy ?? "-",
      ]);
      printTable([["ID", "NAME", "KEY", "CREATED", "STATE", "MODELS", "PRIVACY", "POLICY"], ...rows]);
    });
}

function revokeCommand(): Command {
  return adminCommand("revoke", "revoke an API key")
    .argument("<id>", "the key's id, as laneway key list shows it")
    .action(async (id: string, options: ConnectionOptions) => {
      await connect(options).call("DELETE", `${KEYS_PATH}/${encodeURIComponent(id)}`, z.unknown());
      printLine(`Revoked ${id}.`);
    });
}
