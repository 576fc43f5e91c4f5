// npm run chaos [-- --seed N --requests N]. A seed fixes the requests and the order of the faults, but not their timing.
import { randomInt } from "node:crypto";
import { setTimeout as delay } from "node:timers/promises";
import { parseArgs } from "node:util";
import { z } from "zod";
import { printTable } from "../bench/table.ts";
import { readRecords, survivors, whenSettled, wrongReplies } from "./checks.ts";
import { type Result, sendOne } from "./client.ts";
import { Dice } from "./dice.ts";
import { FAULTS } from "./faults.ts";
import { World } from "./world.ts";

const CLIENTS = 48;
const FAULT_GAP_MS = 3500;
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
const struck = new Map<string, number>();
let sent = 0;

async function send(): Promise<void> {
  const dice = new Dice(seed, "request", sent++);
  await world.edgeUp;
  const result = await sendOne(world, dice);
  results.push(result);
  if (result.end === "refused" || result.end === "cut") await delay(REFUSED_PAUSE_MS);
}

async function client(): Promise<void> {
  while (sent < requests) await send();
}

async function flood(clients: number): Promise<void> {
  await Promise.all(Array.from({ length: Math.max(0, Math.min(clients, requests - sent)) }, send));
}

/** Deals every fault once, in a seeded order, before any comes again. */
async function strike(): Promise<void> {
  const dice = new Dice(seed, "faults");
  const lasting: Promise<unknown>[] = [];
  for (let deck: string[] = []; sent < requests; ) {
    await delay(dice.between(FAULT_GAP_MS / 2, FAULT_GAP_MS * 1.5));
    const free = world.hosts.filter(({ busy }) => !busy);
    if (free.length === 0) continue;
    if (deck.length === 0) deck = Object.keys(FAULTS);
    const [name] = deck.splice(dice.between(0, deck.length - 1), 1) as [string];
    const host = dice.oneOf(free);
    struck.set(name, (struck.get(name) ?? 0) + 1);
    console.error(`${new Date().toISOString()} after ${results.length} requests: ${name} (${host.name})`);
    host.busy = true;
    const fault = FAULTS[name]!({ world, host, flood, dice: new Dice(seed, "fault", lasting.length) });
    lasting.push(
      Promise.resolve(fault).then(() => {
        host.busy = false;
      }),
    );
  }
  await Promise.all(lasting);
}

async function report(): Promise<void> {
  const records = await readRecords(world);
  const ends = [...Map.groupBy(results, ({ end }) => end)].map(([end, all]) => {
    const found = all.map(({ id }) => records.get(id ?? ""));
    return [
      end,
      all.length,
      found.filter((each) => each?.attempts.length).length,
      found.filter((each) => !each).length,
    ];
  });
  printTable(["Fault", "Times"], [...struck]);
  printTable(["End", "Requests", "Tried elsewhere first", "With no record"], ends);
  const errors = results.filter(({ end }) => end === "refused" || end === "error event");
  const causes = Map.groupBy(errors, ({ detail }) =>
    detail.replace(/(?<!^\d*)\d+(\.\d+)?|"[^"]*"/g, "…").slice(0, 120),
  );
  printTable(
    ["Error", "Requests"],
    [...causes].map(([cause, all]) => [cause, all.length]),
  );
}

console.error(`Seed ${seed}, ${requests} requests`);
try {
  await world.start();
  await Promise.all([strike(), ...Array.from({ length: CLIENTS }, client)]);
  const faults = [...wrongReplies(world, results), ...(await whenSettled(world, results))];
  await report();
  faults.push(...(await survivors(world)));
  if (results.filter(({ end }) => end === "complete").length < MIN_COMPLETE * requests)
    faults.push("too few were complete");
  console.log(`\n${faults.length} things went wrong with seed ${seed}.\n${faults.slice(0, MAX_SHOWN).join("\n")}`);
  process.exitCode = faults.length === 0 ? 0 : 1;
} finally {
  await world.stop();
}
process.exit();
