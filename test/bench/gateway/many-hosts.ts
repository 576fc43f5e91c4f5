import { fork } from "node:child_process";
import { once } from "node:events";
import { setTimeout as delay } from "node:timers/promises";
import { Fleet } from "../../harness/fleet.ts";
import { startExternalEngine } from "../../stand-ins/external-engine.ts";
import { requestsPerSecond, type Target } from "../load.ts";
import { percentile } from "../percentile.ts";
import { percent, printTable, type Verdict } from "../table.ts";
import type { Crowd } from "./crowd.ts";
import { CHAT, chatBody, newKey, ROUNDS } from "./rig.ts";

const HOSTS = 200;
const LOAD_S = 6;
const TARGET = 0.8;
const CASES = [
  { name: "1 host", hosts: 1, serving: 1 },
  { name: `${HOSTS} hosts, of which 1 has the model`, hosts: HOSTS, serving: 1 },
  { name: `${HOSTS} hosts that all have it`, hosts: HOSTS, serving: HOSTS },
];

/** The requests a second of an edge with these hosts. */
async function measure(engineUrl: string, { hosts, serving }: (typeof CASES)[0]): Promise<number> {
  const fleet = await new Fleet().start();
  const child = fork(new URL("crowd.ts", import.meta.url));
  try {
    const { token } = await fleet.admin("POST", "/join-tokens", { uses: hosts });
    child.send({ url: fleet.edge.url, token, folder: fleet.folder, engineUrl, hosts, serving } satisfies Crowd);
    await once(child, "message", { signal: AbortSignal.timeout(120_000) });
    // Until the edge's view has them all.
    await delay(3000);
    return await medianRate(await newKey(fleet));
  } finally {
    child.kill("SIGKILL");
    await fleet.stop();
  }
}

async function medianRate(target: Target): Promise<number> {
  const rates = [];
  for (let round = 0; round <= ROUNDS; round++) rates.push(await requestsPerSecond(target, CHAT, chatBody(), LOAD_S));
  return percentile(rates.slice(1), 0.5);
}

export async function compareHostCounts(): Promise<Verdict[]> {
  const engine = await startExternalEngine({ logging: false });
  const rates: number[] = [];
  try {
    for (const each of CASES) rates.push(await measure(engine.url, each));
  } finally {
    await engine.stop();
  }
  printTable(
    ["Connected", "Requests/s"],
    CASES.map(({ name }, at) => [name, Math.round(rates[at]!).toLocaleString("en")]),
  );
  return CASES.slice(1).map(({ name }, at) => {
    const share = rates[at + 1]! / rates[0]!;
    const target = `At least ${percent(TARGET)}`;
    return { measure: `Requests/s with ${name}, against 1`, figure: percent(share), target, met: share >= TARGET };
  });
}
