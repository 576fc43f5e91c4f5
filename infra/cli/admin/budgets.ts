import type { Command } from "commander";
import { budgetItem } from "../../../schema/usage.ts";
import { formatTime, printJson, printList } from "../terminal-text.ts";
import { connect, jsonCommand, type ListOptions } from "./connection.ts";
import { findTeam, namesIn, TEAMS_PATH } from "./directory.ts";
import { formatAmount } from "./values.ts";

export function budgetsCommand(): Command {
  return jsonCommand("budgets", "show how much of each limit of teams and their keys is used")
    .argument("[team]", "only this team and its keys")
    .action(async (team: string | undefined, options: ListOptions) => {
      const client = connect(options);
      const filter = { team: team === undefined ? undefined : (await findTeam(client, team)).id };
      const owners = await client.list("/admin/v1/budgets", budgetItem.loose(), { filter });
      if (options.json) return printJson(owners);
      const teamName = await namesIn(client, TEAMS_PATH);
      const rows = owners.flatMap((owner) => owner.limits.map((use) => ({ owner, ...use })));
      printList(rows, "No team or key has a limit.", {
        TEAM: ({ owner }) => teamName(owner.team_id),
        KEY: ({ owner }) => (owner.kind === "key" ? owner.name : null),
        LIMIT: ({ name }) => name,
        USED: ({ name, used }) => formatAmount(name, used),
        RESERVED: ({ name, reserved }) => formatAmount(name, reserved),
        OF: ({ name, limit }) => formatAmount(name, limit),
        RESETS: ({ resets_at }) => formatTime(resets_at),
      });
    });
}
