import { Command } from "commander";
import { z } from "zod";
import { type TeamItem, teamItem } from "../../../schema/access.ts";
import { printJson, printLine, printList } from "../terminal-text.ts";
import { budgetsCommand } from "./budgets.ts";
import { adminCommand, type ConnectionOptions, connect, jsonCommand, type ListOptions } from "./connection.ts";
import { findTeam, TEAMS_PATH } from "./directory.ts";
import { formatLimits, limitsOf, withLimitOptions } from "./values.ts";

interface TeamOptions extends ListOptions {
  keepContent?: boolean;
}

export function teamsCommand(): Command {
  const list = jsonCommand("list", "list teams and their limits").action(async (options: ListOptions) => {
    const teams = await connect(options).list(TEAMS_PATH, teamItem.loose());
    if (options.json) printJson(teams);
    else printTeams(teams);
  });
  const create = settingsCommand("create", "create a team").action(
    async (name: string, options: TeamOptions, command: Command) => {
      const settings = { name, limits: limitsOf(command), keep_content: options.keepContent };
      printTeam(await connect(options).call("POST", TEAMS_PATH, teamItem.loose(), settings), options);
    },
  );
  const set = settingsCommand("set", "change a team's limits; those that are not named stay").action(
    async (name: string, options: TeamOptions, command: Command) => {
      const client = connect(options);
      const { id, limits } = await findTeam(client, name);
      const settings = { limits: limitsOf(command, limits), keep_content: options.keepContent };
      printTeam(await client.call("PATCH", `${TEAMS_PATH}/${id}`, teamItem.loose(), settings), options);
    },
  );
  const remove = adminCommand("remove", "remove a team")
    .argument("<name>", "the team's name or id")
    .action(async (name: string, options: ConnectionOptions) => {
      const client = connect(options);
      await client.call("DELETE", `${TEAMS_PATH}/${(await findTeam(client, name)).id}`, z.unknown());
      printLine(`Removed ${name}.`);
    });
  return new Command("teams")
    .description("list, create, change and remove teams, and show their budgets")
    .addCommand(list, { isDefault: true })
    .addCommand(budgetsCommand())
    .addCommand(create)
    .addCommand(set)
    .addCommand(remove);
}

function settingsCommand(name: string, description: string): Command {
  return withLimitOptions(jsonCommand(name, description))
    .argument("<name>", "the team's name")
    .option("--keep-content", "keep its prompts and replies in the log")
    .option("--no-keep-content", "keep none");
}

function printTeam(team: TeamItem, { json }: ListOptions): void {
  if (json) printJson(team);
  else printTeams([team]);
}

function printTeams(teams: TeamItem[]): void {
  printList(teams, "No teams.", {
    ID: ({ id }) => id,
    NAME: ({ name }) => name,
    MEMBERS: ({ members }) => members.length,
    CONTENT: ({ keep_content }) => (keep_content ? "kept" : "not kept"),
    LIMITS: ({ limits }) => formatLimits(limits),
  });
}
