import { Command, Option } from "commander";
import { z } from "zod";
import { type KeyItem, keyItem, newKey } from "../../../schema/access.ts";
import { type Privacy, privacy } from "../../../schema/catalogue.ts";
import { type Priority, priority } from "../../../schema/names.ts";
import { formatTime, printJson, printLine, printList } from "../terminal-text.ts";
import { adminCommand, type ConnectionOptions, connect, jsonCommand, type ListOptions } from "./connection.ts";
import { findKeyId, findPerson, findTeam, KEYS_PATH, namesIn, TEAMS_PATH } from "./directory.ts";
import { durationSeconds, formatLimits, limitsOf, repeated, withLimitOptions } from "./values.ts";

const KEY_HELP = "the key's id, or its name";

interface TermOptions extends ListOptions {
  model?: string[];
  route?: string[];
  maxPriority?: Priority;
  privacy?: Privacy;
  policy?: string;
  expiresIn?: number;
}

export function keysCommand(): Command {
  return new Command("keys")
    .alias("key")
    .description("list, create, change, rotate and revoke API keys")
    .addCommand(listCommand(), { isDefault: true })
    .addCommand(createCommand())
    .addCommand(setCommand())
    .addCommand(rotateCommand())
    .addCommand(revokeCommand());
}

function listCommand(): Command {
  return jsonCommand("list", "list API keys")
    .option("--team <name>", "only this team's")
    .action(async (options: ListOptions & { team?: string }) => {
      const client = connect(options);
      const filter = { team_id: options.team && (await findTeam(client, options.team)).id };
      const keys = await client.list(KEYS_PATH, keyItem.loose(), { filter });
      if (options.json) return printJson(keys);
      const teamName = await namesIn(client, TEAMS_PATH);
      printList(keys, "No API keys yet. To make one, run: laneway keys create NAME", {
        ID: ({ id }) => id,
        NAME: ({ name }) => name,
        KEY: ({ hint }) => `...${hint}`,
        CREATED: ({ created_at }) => formatTime(created_at),
        STATE: stateOf,
        MODELS: ({ models }) => models?.join(", ") ?? "all",
        PRIVACY: (key) => key.privacy,
        POLICY: ({ policy }) => policy,
        TEAM: ({ team_id }) => teamName(team_id),
        EXPIRES: ({ expires_at }) => formatTime(expires_at),
        LIMITS: ({ limits }) => formatLimits(limits),
      });
    });
}

function stateOf({ revoked_at, expires_at }: KeyItem): string {
  if (revoked_at) return "revoked";
  return expires_at && Date.parse(expires_at) <= Date.now() ? "expired" : "active";
}

function withTermOptions(command: Command): Command {
  command
    .option("--model <name>", "allow only this model; may be repeated", repeated)
    .option("--route <kind>", "allow only this kind of route, such as chat or metrics; may be repeated", repeated)
    .addOption(
      new Option("--max-priority <level>", "the highest priority that it may ask for").choices(priority.options),
    )
    .addOption(new Option("--privacy <level>", "the furthest that its prompts may travel").choices(privacy.options))
    .option("--policy <name>", "route all its requests by this policy")
    .option("--expires-in <duration>", "such as 12h or 90d", durationSeconds);
  return withLimitOptions(command);
}

function termsOf({ model, route, maxPriority, privacy, policy, expiresIn }: TermOptions): object {
  const expires_at = expiresIn === undefined ? undefined : new Date(Date.now() + expiresIn * 1000).toISOString();
  return { models: model, routes: route, max_priority: maxPriority, privacy, policy, expires_at };
}

function createCommand(): Command {
  return withTermOptions(jsonCommand("create", "create an API key; it is shown only this once"))
    .argument("<name>", "who or what the key is for")
    .option("--team <name>", "the team that it spends for")
    .option("--owner <email>", "the person whose key it is")
    .action(async (name: string, options: TermOptions & { team?: string; owner?: string }, command: Command) => {
      const client = connect(options);
      const team_id = options.team === undefined ? undefined : (await findTeam(client, options.team)).id;
      const user_id = options.owner === undefined ? undefined : (await findPerson(client, options.owner)).id;
      const settings = { name, ...termsOf(options), limits: limitsOf(command), team_id, user_id };
      printSecret(await client.call("POST", KEYS_PATH, newKey.loose(), settings), options);
    });
}

function setCommand(): Command {
  return withTermOptions(jsonCommand("set", "change a key's terms; those that are not named stay"))
    .argument("<key>", KEY_HELP)
    .action(async (key: string, options: TermOptions, command: Command) => {
      const client = connect(options);
      const path = `${KEYS_PATH}/${await findKeyId(client, key)}`;
      const limits = limitsOf(command, (await client.call("GET", path, keyItem)).limits);
      const changed = await client.call("PATCH", path, keyItem.loose(), { ...termsOf(options), limits });
      if (options.json) printJson(changed);
      else printLine(`Changed ${changed.name}. Its limits: ${formatLimits(changed.limits)}`);
    });
}

function rotateCommand(): Command {
  return jsonCommand("rotate", "give a key a new secret, which is shown only this once")
    .argument("<key>", KEY_HELP)
    .option("--overlap <duration>", "how long the old secret goes on working, or 0 (default: 1d)", durationSeconds)
    .action(async (key: string, options: ListOptions & { overlap?: number }) => {
      const client = connect(options);
      const path = `${KEYS_PATH}/${await findKeyId(client, key)}/rotate`;
      const rotated = await client.call("POST", path, newKey.loose(), { overlap_s: options.overlap });
      if (rotated.overlap_until) console.error(`The old secret works until ${formatTime(rotated.overlap_until)}.`);
      printSecret(rotated, options);
    });
}

function printSecret(created: { key: string }, { json }: ListOptions): void {
  if (json) printJson(created);
  else {
    // Only the key goes to standard output, for KEY=$(laneway keys create NAME).
    console.error("Keep this key now. The edge stores only its hash.");
    printLine(created.key);
  }
}

function revokeCommand(): Command {
  return adminCommand("revoke", "revoke an API key")
    .argument("<key>", KEY_HELP)
    .action(async (key: string, options: ConnectionOptions) => {
      const client = connect(options);
      await client.call("DELETE", `${KEYS_PATH}/${await findKeyId(client, key)}`, z.unknown());
      printLine(`Revoked ${key}.`);
    });
}
