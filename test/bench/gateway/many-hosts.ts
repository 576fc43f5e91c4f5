import { fork } from "node:child_process";
import { once } from "node:events";
import { setTimeout as delay } from "node:timers/promises";
import { Fleet } from "../../harness/fleet.ts";
import { startExternalEngine } from "../../stand-ins/external-engine.ts";
import { requestsPerSecond, type Target } from "../load.ts";
import { percentile } from "../percentile.ts";
import { percent, printTable, type Verdict } from "../table.ts";
import type { Crowd } from "./crowd.ts";
import { CHAT, chatBody, newKey } from "./rig.ts";

const HOSTS = 200;
const WARM_UP_S = 15;
const LOAD_S = 4;
const ROUNDS = 9;
const TARGET = 0.8;
const CASES = [
  { name: "1 host", hosts: 1, serving: 1 },
  { name: `${HOSTS} hosts, of which 1 has the model`, hosts: HOSTS, serving: 1 },
  { name: `${HOSTS} hosts that all have it`, hosts: HOSTS, serving: HOSTS },
];

/** An edge with these hosts. */
async function connect(engineUrl: string, { hosts, serving }: (typeof CASES)[0], stack: AsyncDisposableStack) {
  const fleet = stack.adopt(await new Fleet().start(), (each) => each.stop());
  const child = stack.adopt(fork(new URL("crowd.ts", import.meta.url)), (each) => void each.kill("SIGKILL"));
  const { token } = await fleet.admin("POST", "/join-tokens", { uses: hosts });
  child.send({ url: fleet.edge.url, token, folder: fleet.folder, engineUrl, hosts, serving } satisfies Crowd);
  await once(child, "message", { signal: AbortSignal.timeout(120_000) });
  // Until the edge's view has them all.
  await delay(3000);
  return newKey(fleet);
}

async function ratesOf(targets: Target[], seconds: number): Promise<number[]> {
  const rates = [];
  for (const target of targets) rates.push(await requestsPerSecond(target, CHAT, chatBody(), seconds));
  return rates;
}

/** The edges run side by side and take turns, since a machine drifts by more than they differ. */
export async function compareHostCounts(): Promise<Verdict[]> {
  await using stack = new AsyncDisposableStack();
  const engine = stack.adopt(await startExternalEngine({ logging: false }), (each) => each.stop());
  const targets = [];
  for (const each of CASES) targets.push(await connect(engine.url, each, stack));
  await ratesOf(targets, WARM_UP_S);
  const rounds: number[][] = [];
  while (rounds.length < ROUNDS) rounds.push(await ratesOf(targets, LOAD_S));
  const median = (pick: (rates: number[]) => number) => percentile(rounds.map(pick), 0.5);
  printTable(
    ["Connected", "Requests/s"],
    CASES.map(({ name }, at) => [name, Math.round(median((rates) => rates[at]!)).toLocaleString("en")]),
  );
  return CASES.slice(1).map(({ name }, at) => {
    const share = median((rates) => rates[at + 1]! / rates[0]!);
    const target = `At least ${percent(TARGET)}`;
    return { measure: `Requests/s with ${name}, against 1`, figure: percent(share), target, met: share >= TARGET };
  });
}
