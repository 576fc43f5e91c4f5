import { setTimeout as delay } from "node:timers/promises";
import { descendantsOf } from "../harness/process-tree.ts";
import { isAlive } from "../stand-ins/install-stand-ins.ts";
import type { Dice } from "./dice.ts";
import type { ChaosHost, World } from "./world.ts";

export interface Strike {
  world: World;
  host: ChaosHost;
  dice: Dice;
  /** Adds this many clients, each of which sends one request. */
  flood(clients: number): Promise<void>;
}

export function liveEngines({ standIns }: ChaosHost): number[] {
  return standIns.log().flatMap(({ event, pid }) => (event === "start" && isAlive(pid) ? [pid] : []));
}

async function forAWhile({ host, dice }: Strike, how: "stall" | "refuse", maxMs: number): Promise<void> {
  host.link[how]();
  await delay(dice.between(300, maxMs));
  host.link.restore();
}

async function replaceAgent({ world, host, dice }: Strike, signal: NodeJS.Signals): Promise<void> {
  await host.agent.stop(signal);
  await delay(dice.between(0, 2000));
  await world.restartAgent(host);
}

function killEdge({ world }: Strike): Promise<unknown> {
  world.edgeUp = world.edgeUp.then(async () => {
    const outage = { fromMs: Date.now(), toMs: Infinity };
    world.outages.push(outage);
    const children = descendantsOf(world.fleet.edge.pid);
    const stopped = world.fleet.edge.stop("SIGKILL");
    for (const { pid } of children) kill(pid);
    await stopped;
    await world.fleet.start();
    outage.toMs = Date.now();
  });
  return world.edgeUp;
}

function kill(pid: number | undefined): void {
  try {
    if (pid !== undefined) process.kill(pid, "SIGKILL");
  } catch {
    // It has just ended by itself.
  }
}

/** Each lasts until its host is free for the next. */
export const FAULTS: Record<string, (strike: Strike) => unknown> = {
  "cut a link": ({ host }) => host.link.cut(),
  "stall a link": (strike) => forAWhile(strike, "stall", 8000),
  "refuse a link": (strike) => forAWhile(strike, "refuse", 12_000),
  async "silence a link"({ host }) {
    host.link.silence();
    await delay(15_000);
  },
  async "delay a link"({ host, dice }) {
    host.link.delay(dice.between(20, 400));
    await delay(4000);
    host.link.delay(0);
  },
  "kill an engine": ({ host, dice }) => kill(dice.oneOf(liveEngines(host))),
  "kill an agent": (strike) => replaceAgent(strike, "SIGKILL"),
  "stop an agent": (strike) => replaceAgent(strike, "SIGTERM"),
  "kill the edge": killEdge,
  "ten times the load": ({ flood }) => flood(480),
};
