import { Command, Option } from "commander";
import { z } from "zod";
import { type NewInvitation, newInvitation, type Role, role, userItem } from "../../../schema/access.ts";
import type { EdgeClient } from "../edge-client.ts";
import { formatTime, printJson, printLine, printList } from "../terminal-text.ts";
import { adminCommand, type ConnectionOptions, connect, jsonCommand, type ListOptions } from "./connection.ts";
import { findPerson, namesIn, TEAMS_PATH, teamIds, USERS_PATH } from "./directory.ts";
import { durationSeconds, repeated } from "./values.ts";

interface PersonOptions extends ListOptions {
  role?: Role;
  team?: string[];
}

export function peopleCommand(): Command {
  return new Command("people")
    .description("list, invite, change and remove people")
    .addCommand(listCommand(), { isDefault: true })
    .addCommand(inviteCommand())
    .addCommand(setCommand())
    .addCommand(resetCommand())
    .addCommand(removeCommand());
}

function listCommand(): Command {
  return jsonCommand("list", "list people").action(async (options: ListOptions) => {
    const client = connect(options);
    const people = await client.list(USERS_PATH, userItem.loose());
    if (options.json) return printJson(people);
    const teamName = await namesIn(client, TEAMS_PATH);
    printList(people, "Nobody has an account yet. To invite someone, run: laneway people invite EMAIL", {
      EMAIL: ({ email }) => email,
      NAME: ({ name }) => name,
      ROLE: (person) => person.role,
      TEAMS: ({ team_ids }) => team_ids.map(teamName).join(", "),
      STATE: ({ disabled }) => (disabled ? "disabled" : "active"),
      "SIGNED IN": ({ signed_in_at }) => formatTime(signed_in_at),
    });
  });
}

function personCommand(name: string, description: string): Command {
  return jsonCommand(name, description)
    .argument("<email>", "the person's email address")
    .addOption(new Option("--role <role>", "what they may do").choices(role.options))
    .option("--team <name>", "their team; may be repeated", repeated);
}

function inviteCommand(): Command {
  return personCommand("invite", "print a link with which one person makes their account")
    .option("--expires-in <duration>", "such as 12h (default: 7d)", durationSeconds)
    .action(async (email: string, options: PersonOptions & { expiresIn?: number }) => {
      const client = connect(options);
      const team_ids = await teamIds(client, options.team);
      const settings = { email, role: options.role, team_ids, expires_in_s: options.expiresIn };
      printLink(await client.call("POST", "/admin/v1/invitations", newInvitation.loose(), settings), client, options);
    });
}

function setCommand(): Command {
  return personCommand("set", "change a person's role or teams, or shut them out")
    .option("--disabled", "shut them out")
    .option("--no-disabled", "let them in again")
    .action(async (email: string, options: PersonOptions & { disabled?: boolean }) => {
      const client = connect(options);
      const { id } = await findPerson(client, email);
      const settings = {
        role: options.role,
        team_ids: await teamIds(client, options.team),
        disabled: options.disabled,
      };
      const changed = await client.call("PATCH", `${USERS_PATH}/${id}`, userItem.loose(), settings);
      if (options.json) printJson(changed);
      else printLine(`Changed ${changed.email}.`);
    });
}

function resetCommand(): Command {
  return jsonCommand("reset", "print a link with which a person chooses a new password")
    .argument("<email>", "the person's email address")
    .action(async (email: string, options: ListOptions) => {
      const client = connect(options);
      const path = `${USERS_PATH}/${(await findPerson(client, email)).id}/reset`;
      printLink(await client.call("POST", path, newInvitation.loose(), {}), client, options);
    });
}

function removeCommand(): Command {
  return adminCommand("remove", "remove a person's account")
    .argument("<email>", "the person's email address")
    .action(async (email: string, options: ConnectionOptions) => {
      const client = connect(options);
      await client.call("DELETE", `${USERS_PATH}/${(await findPerson(client, email)).id}`, z.unknown());
      printLine(`Removed ${email}.`);
    });
}

function printLink(invitation: NewInvitation, { url }: EdgeClient, { json }: ListOptions): void {
  if (json) printJson(invitation);
  else {
    console.error(`Pass this link on yourself. It works once, until ${formatTime(invitation.expires_at)}.`);
    printLine(url + invitation.path);
  }
}
