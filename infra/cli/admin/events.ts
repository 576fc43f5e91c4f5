import type { Command } from "commander";
import { eventItem } from "../../../schema/admin.ts";
import { MAX_LIST_ITEMS } from "../edge-client.ts";
import { wholeNumber } from "../options.ts";
import { printJson, printLine, printTable } from "../terminal-text.ts";
import { adminCommand, connect, type ListOptions } from "./connection.ts";

const DEFAULT_EVENTS = 50;

export function eventsCommand(): Command {
  return adminCommand("events", "show what was loaded, slept and stopped, and why; newest first")
    .option("--provider <name>", "only this provider's events")
    .option("--limit <number>", "how many to show", wholeNumber(1, MAX_LIST_ITEMS), DEFAULT_EVENTS)
    .option("--json", "print the events as JSON")
    .action(async (options: ListOptions & { provider?: string; limit: number }) => {
      const events = await connect(options).list("/admin/v1/events", eventItem.loose(), {
        filter: options.provider ? { provider: options.provider } : {},
        maxItems: options.limit,
      });
      if (options.json) return printJson(events);
      if (events.length === 0) return printLine("No events yet.");
      printTable([
        ["TIME", "PROVIDER", "EVENT"],
        ...events.map(({ at, provider, message }) => [at, provider, message]),
      ]);
    });
}
