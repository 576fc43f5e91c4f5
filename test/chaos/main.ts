// npm run chaos [-- --seed N --requests N]. A seed fixes the requests and the order of the faults, but not their timing.
import { randomInt } from "node:crypto";
import { setTimeout as delay } from "node:timers/promises";
import { parseArgs } from "node:util";
import { z } from "zod";
import { printTable } from "../bench/table.ts";
import { readRecords, recordsCatchUp, survivors, whenSettled, wrongReplies } from "./checks.ts";
import { type Result, sendOne } from "./client.ts";
import { Dice } from "./dice.ts";
import { FAULTS, LONE_FAULTS } from "./faults.ts";
import { type ChaosHost, World } from "./world.ts";

const CLIENTS = 48;
const FAULT_GAP_MS = 2500;
const REFUSED_PAUSE_MS = 1000;
const MAX_SHOWN = 20;
/** Below this, refusing everything would pass. */
const MIN_COMPLETE = 0.6;

const { values } = parseArgs({ options: { seed: { type: "string" }, requests: { type: "string" } } });
const count = z.coerce.number().int().min(0).max(1e6);
const { seed, requests } = z
  .object({ seed: count.default(randomInt(1e6)), requests: count.default(10_000) })
  .parse(values);

const world = new World();
const results: Result[] = [];
const flooded = new Set<Result>();
const struck = new Map<string, number>();
let sent = 0;
let striking = true;

async function send(dice: Dice, floods: boolean): Promise<void> {
  await world.edgeUp;
  const result = await sendOne(world, dice, floods);
  results.push(result);
  if (floods) flooded.add(result);
  else if (result.end === "refused" || result.end === "cut") await delay(REFUSED_PAUSE_MS);
}

/** It outlasts the faults, so that each of them meets traffic. */
async function client(): Promise<void> {
  while (striking) await send(new Dice(seed, "request", sent++), false);
}

async function flood(clients: number): Promise<void> {
  const before = flooded.size;
  await Promise.all(Array.from({ length: clients }, (_, at) => send(new Dice(seed, "flood", before + at), true)));
}

/** Deals every fault once, in a seeded order, before any comes again. However few the requests, it deals them all. */
async function strike(): Promise<void> {
  const dice = new Dice(seed, "faults");
  const names = Object.keys(FAULTS);
  const hostsFree = new Map<ChaosHost, unknown>();
  let loneFree: unknown;
  for (let deck: string[] = [], dealt = 0; sent < requests || dealt < names.length; dealt++) {
    if (deck.length === 0) deck = [...names];
    const [name] = deck.splice(dice.between(0, deck.length - 1), 1) as [string];
    const host = dice.oneOf(world.hosts);
    const isLone = name in LONE_FAULTS;
    await Promise.all([hostsFree.get(host), isLone && loneFree]);
    await delay(dice.between(FAULT_GAP_MS / 2, FAULT_GAP_MS * 1.5));
    struck.set(name, (struck.get(name) ?? 0) + 1);
    console.error(`${new Date().toISOString()} after ${results.length} requests: ${name} (${host.name})`);
    const means = { flood, recordsCatchUp: () => recordsCatchUp(world, results) };
    const over = FAULTS[name]!({ world, host, ...means, dice: new Dice(seed, "fault", dealt) });
    hostsFree.set(host, over);
    if (isLone) loneFree = over;
  }
  await Promise.all(hostsFree.values());
  striking = false;
}

async function report(): Promise<void> {
  const records = await readRecords(world);
  const ends = [...Map.groupBy(results, ({ end }) => end)].map(([end, all]) => [
    end,
    all.length,
    all.filter((each) => flooded.has(each)).length,
    all.filter(({ id }) => records.get(id ?? "")?.attempts.length).length,
  ]);
  printTable(["Fault", "Times"], [...struck]);
  printTable(["End", "Requests", "Of a flood", "Tried elsewhere first"], ends);
  // A client that got no headers knows no id, so these are counted and not matched.
  const seen = world.hosts.flatMap(({ standIns }) => standIns.log().filter((entry) => entry.event === "request"));
  const ids = new Set(seen.flatMap(({ headers }) => headers["x-request-id"] ?? []));
  const begun = [...ids].filter((id) => !records.has(id)).length;
  printTable(
    ["Requests", "Records", "No record: reached no engine", "No record: was between two hosts"],
    [[results.length, records.size, results.length - records.size - begun, begun]],
  );
  const errors = results.filter(({ end }) => end === "refused" || end === "error event");
  const causes = Map.groupBy(errors, ({ detail }) =>
    detail.replace(/(?<!^\d*)\d+(\.\d+)?|"[^"]*"/g, "…").slice(0, 120),
  );
  printTable(
    ["Error", "Requests"],
    [...causes].map(([cause, all]) => [cause, all.length]),
  );
}

console.error(`Seed ${seed}, at least ${requests} requests`);
try {
  await world.start();
  await Promise.all([strike(), ...Array.from({ length: CLIENTS }, client)]);
  const faults = [...wrongReplies(world, results), ...(await whenSettled(world, results))];
  await report();
  faults.push(...(await survivors(world)));
  const complete = results.filter((each) => each.end === "complete" && !flooded.has(each));
  if (complete.length < MIN_COMPLETE * sent) faults.push("too few were complete");
  console.log(`\n${faults.length} things went wrong with seed ${seed}.\n${faults.slice(0, MAX_SHOWN).join("\n")}`);
  process.exitCode = faults.length === 0 ? 0 : 1;
} finally {
  await world.stop();
}
process.exit();
