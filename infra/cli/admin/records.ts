import { type Command, Option } from "commander";
import { outcomeName, requestItem } from "../../../schema/request-record.ts";
import { dimension, type UsageItem, usageReply } from "../../../schema/usage.ts";
import { type EdgeClient, type Filter, MAX_LIST_ITEMS, queryOf } from "../edge-client.ts";
import { wholeNumber } from "../options.ts";
import {
  type Columns,
  formatMs,
  formatTime,
  printDocument,
  printJson,
  printLine,
  printList,
} from "../terminal-text.ts";
import { connect, jsonCommand, type ListOptions } from "./connection.ts";
import { findKeyId, findPerson, findTeam, KEYS_PATH, namesIn, TEAMS_PATH, USERS_PATH } from "./directory.ts";
import { formatMoney, pastTime, segment } from "./values.ts";

const REQUESTS_PATH = "/admin/v1/requests";
const USAGE_PATH = "/admin/v1/usage";
const DEFAULT_REQUESTS = 50;
const LISTS_OF_NAMES: Record<string, string> = { team: TEAMS_PATH, key: KEYS_PATH, user: USERS_PATH };

interface RecordOptions extends ListOptions {
  keyId?: string;
  team?: string;
  user?: string;
  model?: string;
  provider?: string;
  outcome?: string;
  from?: string;
  to?: string;
  csv?: boolean;
  trace?: boolean;
}

export function usageCommand(): Command {
  return recordCommand("usage", "sum up requests, tokens and cost; by default, of the last 30 days")
    .option("--by <dimensions>", `group by some of ${dimension.options.join(",")}`, "model")
    .addOption(new Option("--interval <unit>", "a row for each of these").choices(["minute", "hour", "day"]))
    .action(async (options: RecordOptions & { by: string; interval?: string }) => {
      const client = connect(options);
      const filter = await filterOf(client, options);
      if (options.trace) return exportRecords(client, filter, "trace");
      const query = { ...filter, group_by: options.by, interval: options.interval };
      if (options.csv) return printDocument(client.download(`${USAGE_PATH}?${queryOf({ ...query, format: "csv" })}`));
      const usage = await client.call("GET", `${USAGE_PATH}?${queryOf(query)}`, usageReply);
      if (options.json) return printJson(usage);
      const { from, to, total, data } = usage;
      printList(data, "No requests.", {
        ...(options.interval && { TIME: ({ at }: UsageItem) => formatTime(at) }),
        ...(await groupColumns(client, options.by)),
        REQUESTS: ({ requests }) => requests,
        ERRORS: ({ errors }) => errors,
        INPUT: ({ prompt_tokens }) => prompt_tokens,
        CACHED: ({ cached_tokens }) => cached_tokens,
        OUTPUT: ({ completion_tokens }) => completion_tokens,
        COST: ({ cost }) => formatMoney(cost),
        "TTFT P95": ({ ttft_p95_ms }) => formatMs(ttft_p95_ms),
      });
      const tokens = total.prompt_tokens + total.completion_tokens;
      printLine(
        `${formatTime(from)} to ${formatTime(to)}: requests ${total.requests}, tokens ${tokens}, cost ${formatMoney(total.cost)}`,
      );
    });
}

async function groupColumns(client: EdgeClient, by: string): Promise<Columns<UsageItem>> {
  const groups = dimension.array().parse(by.split(","));
  const nameOf = await namesIn(client, ...groups.flatMap((group) => LISTS_OF_NAMES[group] ?? []));
  const cell = (group: string, value: string | null = null) => (value && LISTS_OF_NAMES[group] ? nameOf(value) : value);
  return Object.fromEntries(
    groups.map((group) => [group.toUpperCase(), (item: UsageItem) => cell(group, item[group])]),
  );
}

export function requestsCommand(): Command {
  return recordCommand("requests", "list requests, newest first")
    .argument("[id]", "show this one in full, as JSON; it is a response's x-request-id")
    .option(
      "--limit <number>",
      "how many to list; an export has them all",
      wholeNumber(1, MAX_LIST_ITEMS),
      DEFAULT_REQUESTS,
    )
    .action(async (id: string | undefined, options: RecordOptions & { limit: number }) => {
      const client = connect(options);
      if (id !== undefined)
        return printJson(await client.call("GET", `${REQUESTS_PATH}/${segment(id)}`, requestItem.loose()));
      const filter = await filterOf(client, options);
      if (options.csv || options.trace) return exportRecords(client, filter, options.csv ? "csv" : "trace");
      const requests = await client.list(REQUESTS_PATH, requestItem.loose(), { filter, maxItems: options.limit });
      if (options.json) return printJson(requests);
      printList(requests, "No requests.", {
        TIME: ({ at }) => formatTime(at),
        ID: (request) => request.id,
        MODEL: ({ model, requested_model }) => model ?? (requested_model || null),
        PROVIDER: ({ provider }) => provider,
        OUTCOME: ({ status, outcome }) => `${status} ${outcome}`,
        INPUT: ({ prompt_tokens }) => prompt_tokens,
        OUTPUT: ({ completion_tokens }) => completion_tokens,
        TTFT: ({ ttft_ms }) => formatMs(ttft_ms),
        DURATION: ({ duration_ms }) => formatMs(duration_ms),
        COST: ({ cost }) => formatMoney(cost),
      });
    });
}

function recordCommand(name: string, description: string): Command {
  return jsonCommand(name, description)
    .option("--from <time>", "a date, a time, or a duration ago such as 7d", pastTime)
    .option("--to <time>", "likewise; it is not included", pastTime)
    .option("--model <name>", "only this model's")
    .option("--provider <name>", "only this provider's")
    .option("--team <name>", "only this team's")
    .option("--user <email>", "only this person's")
    .option("--key-id <key>", "only this key's, by id or name")
    .addOption(new Option("--outcome <outcome>", "only those that ended so").choices(outcomeName.options))
    .addOption(new Option("--csv", "print CSV").conflicts(["json", "trace"]))
    .addOption(new Option("--trace", "print the requests as a trace for laneway simulate").conflicts("json"));
}

/** An id is not looked up, since the records of a team or a person outlast them. */
const isId = (text: string): boolean => /^(team|user)_[0-9a-f]{28}$/.test(text);

async function filterOf(client: EdgeClient, options: RecordOptions): Promise<Filter> {
  const { from, to, model, provider, outcome, team, user, keyId } = options;
  return {
    ...{ from, to, model, provider, outcome },
    team: team && (isId(team) ? team : (await findTeam(client, team)).id),
    user: user && (isId(user) ? user : (await findPerson(client, user)).id),
    key: keyId && (await findKeyId(client, keyId)),
  };
}

async function exportRecords(client: EdgeClient, filter: Filter, format: "csv" | "trace"): Promise<void> {
  await printDocument(client.download(`${REQUESTS_PATH}/export?${queryOf({ ...filter, format })}`));
}
