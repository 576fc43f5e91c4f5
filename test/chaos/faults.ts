import { setTimeout as delay } from "node:timers/promises";
import { descendantsOf } from "../harness/process-tree.ts";
import { isAlive } from "../stand-ins/install-stand-ins.ts";
import type { Dice } from "./dice.ts";
import type { ChaosHost, Outage, World } from "./world.ts";

export interface Strike {
  world: World;
  host: ChaosHost;
  dice: Dice;
  /** Adds this many clients, each of which sends one request. */
  flood(clients: number): Promise<void>;
  /** Waits until the hosts are online, and the requests that they have answered so far are recorded. */
  recordsCatchUp(): Promise<void>;
}

type Fault = (strike: Strike) => unknown;

export function liveEngines({ standIns }: ChaosHost): number[] {
  return standIns.log().flatMap(({ event, pid }) => (event === "start" && isAlive(pid) ? [pid] : []));
}

async function forAWhile({ host, dice }: Strike, how: "stall" | "refuse", maxMs: number): Promise<void> {
  host.link[how]();
  await delay(dice.between(300, maxMs));
  host.link.restore();
}

async function replaceAgent({ world, host, dice, recordsCatchUp }: Strike, signal: NodeJS.Signals): Promise<void> {
  await host.agent.stop(signal);
  await delay(dice.between(0, 2000));
  await world.restartAgent(host);
  await recordsCatchUp();
}

async function outage({ world, recordsCatchUp }: Strike, of: Outage["of"], cause: () => Promise<unknown>) {
  const span = { of, fromMs: Date.now(), toMs: Infinity };
  world.outages.push(span);
  await cause();
  span.toMs = Date.now();
  await recordsCatchUp();
}

async function killEdge({ fleet, edge }: World): Promise<void> {
  const children = descendantsOf(fleet.edge.pid);
  const stopped = fleet.edge.stop("SIGKILL");
  for (const { pid } of children) kill(pid);
  await stopped;
  await edge.restart();
}

/** For longer than a key or a view is cached. */
async function breakPart({ world, dice }: Strike, set: "setDatabase" | "setFleetView"): Promise<void> {
  await world.edge[set](dice.oneOf(["down", "hung"] as const));
  await delay(dice.between(6000, 12_000));
  await world.edge[set]("up");
}

function kill(pid: number | undefined): void {
  try {
    if (pid !== undefined) process.kill(pid, "SIGKILL");
  } catch {
    // It has just ended by itself.
  }
}

/** Each lasts until its host is free for the next. */
const HOST_FAULTS: Record<string, Fault> = {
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
  "ten times the load": ({ flood }) => flood(480),
};

/** One at a time in the whole fleet: a record outlasts the loss of the edge's memory or the agent's, but not of both. */
export const LONE_FAULTS: Record<string, Fault> = {
  "kill an agent": (strike) => replaceAgent(strike, "SIGKILL"),
  "stop an agent": (strike) => replaceAgent(strike, "SIGTERM"),
  "kill the edge": (strike) => outage(strike, "edge", () => (strike.world.edgeUp = killEdge(strike.world))),
  "reset a coordinator": (strike) =>
    outage(strike, "coordinator", () => strike.world.edge.resetCoordinator(strike.host.name)),
  "break D1": (strike) => breakPart(strike, "setDatabase"),
  "break the fleet view": (strike) => breakPart(strike, "setFleetView"),
};

export const FAULTS = { ...HOST_FAULTS, ...LONE_FAULTS };
