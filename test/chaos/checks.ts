import { setTimeout as delay } from "node:timers/promises";
import type { ProviderItem } from "../../schema/admin.ts";
import type { RequestItem } from "../../schema/request-record.ts";
import type { BudgetItem } from "../../schema/usage.ts";
import { isAlive } from "../stand-ins/install-stand-ins.ts";
import type { Result } from "./client.ts";
import { liveEngines } from "./faults.ts";
import type { Outage, World } from "./world.ts";

/** Long enough for a reservation that a killed edge abandoned to expire. */
const SETTLE_MS = 180_000;
/** Generous for how long the edge holds a record of its own unwritten. */
const UNWRITTEN_MS = 15_000;

function met(outages: Outage[], { startedMs, endedMs }: Result, marginMs = 0): boolean {
  return outages.some(({ fromMs, toMs }) => startedMs <= toMs && endedMs >= fromMs - marginMs);
}

export function wrongReplies({ outages }: World, results: Result[]): string[] {
  const wrong = results.filter((each) => each.end === "wrong" || (each.end === "cut" && !met(outages, each)));
  return wrong.map(({ id, end, detail }) => `${id} was ${end}: ${detail}`);
}

export async function readRecords({ fleet }: World): Promise<Map<string, RequestItem>> {
  const records = new Map<string, RequestItem>();
  let cursor = "";
  do {
    const page = await fleet.admin("GET", `/requests?limit=1000${cursor && `&cursor=${cursor}`}`);
    for (const record of page.data) records.set(record.id, record);
    cursor = page.next_cursor;
  } while (cursor);
  return records;
}

/** Any that never catch up are left for `whenSettled` to name. */
export async function recordsCatchUp(world: World, results: Result[]): Promise<void> {
  const deadline = Date.now() + SETTLE_MS;
  const isOnline = ({ status }: ProviderItem) => status === "online";
  while (!(await world.fleet.admin("GET", "/providers")).data.every(isOnline) && Date.now() < deadline)
    await delay(500);
  const ids = results.flatMap(({ id, begun }) => (begun && id ? [id] : []));
  do await delay(1000);
  while (!(await readRecords(world).then((records) => ids.every((id) => records.has(id)))) && Date.now() < deadline);
}

/** Only one that a killed edge took with it before any host answered, or one whose key could not be looked up. */
function mayLackRecord({ outages }: World, result: Result): boolean {
  if (result.begun || result.end === "complete") return false;
  const kills = outages.filter(({ of }) => of === "edge");
  return met(kills, result, UNWRITTEN_MS) || result.detail.includes("cannot check who is calling");
}

async function wrongRecords(world: World, results: Result[]): Promise<string[]> {
  const records = await readRecords(world);
  const faults = results.flatMap((result) => {
    const { id, end, tokens } = result;
    const record = records.get(id ?? "");
    if (!record) return mayLackRecord(world, result) ? [] : [`${id} was ${end}, and has no record`];
    const { status, completion_tokens, prompt_tokens, cost } = record;
    const sound =
      cost === prompt_tokens + completion_tokens &&
      (end === "complete" ? status === 200 && completion_tokens === tokens : completion_tokens <= tokens) &&
      // A host may finish a reply that a lost coordinator never passes on.
      (status !== 200 || (end !== "refused" && end !== "error event") || met(world.outages, result));
    return sound ? [] : [`${id} was ${end} for ${tokens} tokens, but is recorded as ${JSON.stringify(record)}`];
  });
  const known = new Set(results.map(({ id }) => id));
  const strangers = [...records.keys()].filter((id) => !known.has(id)).length;
  const nameless = results.filter(({ id }) => id === undefined).length;
  if (strangers > nameless) faults.push(`${strangers - nameless} records are of no request`);
  const { total } = await world.fleet.admin("GET", "/usage");
  const cost = [...records.values()].reduce((sum, record) => sum + record.cost, 0);
  if (total.requests !== records.size || total.cost !== cost) {
    faults.push(`usage says ${total.requests} requests for ${total.cost}, but the records ${records.size} for ${cost}`);
  }
  return faults;
}

async function leaks(world: World): Promise<string[]> {
  const providers: ProviderItem[] = (await world.fleet.admin("GET", "/providers")).data;
  const faults = providers.flatMap(({ name, status, deployments, lanes }) => {
    const engines = liveEngines(world.hosts.find((host) => host.name === name)!).length;
    const alive = lanes.filter(({ state }) => state !== "failed").length;
    return [
      ...(status === "online" ? [] : [`${name} is ${status}`]),
      ...deployments.flatMap(({ model, running, queued }) =>
        running + queued > 0 ? [`${name} holds slots of ${model}`] : [],
      ),
      ...(engines === alive ? [] : [`${name} has ${engines} engines for ${alive} lanes`]),
    ];
  });
  const budgets: BudgetItem[] = (await world.fleet.admin("GET", "/budgets")).data;
  const held = budgets
    .flatMap(({ limits }) => limits)
    .filter((use) => use.reserved + (use.name === "concurrent" ? use.used : 0) > 0);
  if (budgets.length === 0) faults.push("the limited key has no budget");
  return [...faults, ...held.map((use) => `a reservation is held: ${JSON.stringify(use)}`)];
}

/** What is still wrong once the fleet has had time to come to rest. */
export async function whenSettled(world: World, results: Result[]): Promise<string[]> {
  for (const deadline = Date.now() + SETTLE_MS; ; await delay(1000)) {
    const faults = [...(await leaks(world)), ...(await wrongRecords(world, results))];
    if (faults.length === 0 || Date.now() > deadline) return faults;
  }
}

/** Stops the agents. Every engine that ever ran, and every child of one, must be gone. */
export async function survivors({ hosts }: World): Promise<string[]> {
  await Promise.all(hosts.map(({ agent }) => agent.stop()));
  const started = hosts.flatMap(({ standIns }) => standIns.log().filter((entry) => entry.event === "start"));
  const pids = started.flatMap(({ pid, childPid }) => (childPid ? [pid, childPid] : [pid]));
  return pids.filter(isAlive).map((pid) => `process ${pid} outlived its agent`);
}
