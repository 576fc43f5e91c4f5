import type { Lane } from "./lane.ts";
import { covers, type Ledger, settledMib } from "./ledger.ts";

export interface Eviction {
  lane: Lane;
  action: "sleep" | "stop";
  freedMib: number;
  costMs: number;
}

export interface Placement {
  devices: string[];
  evictions: Eviction[];
  costMs: number;
}

/** The ways to take memory from a lane, gentlest first. None if it must be left alone. */
export type EvictionOptions = (lane: Lane) => readonly Eviction[];

/** The cheapest place for a lane, given a ledger of settled sizes. Null if there is none. */
export function place(target: Lane, ledger: Ledger, options: EvictionOptions): Placement | null {
  if (target.startAction === "load") return placeAfresh(target, ledger, options);
  const neededMib = target.deployment.footprint.awake_mib - settledMib(target);
  return clear(target, target.devices, neededMib, ledger, (lane) => (lane === target ? [] : options(lane)));
}

/** The cheapest place to load a lane, on any devices. */
export function placeAfresh(target: Lane, ledger: Ledger, options: EvictionOptions): Placement | null {
  const others: EvictionOptions = (lane) => (lane === target ? [] : options(lane));
  const { gpus, footprint } = target.deployment;
  let best: Placement | null = { devices: [], evictions: [], costMs: 0 };
  // Each device is priced together with those already chosen, so a victim that spans several is paid for once.
  for (let count = 1; best && count <= gpus; count++) {
    const chosen: string[] = best.devices;
    let bestFreeMib = -Infinity;
    best = null;
    for (const id of ledger.deviceIds) {
      if (chosen.includes(id)) continue;
      const candidate = clear(target, [...chosen, id], (footprint.awake_mib * count) / gpus, ledger, others);
      if (!candidate) continue;
      // At equal cost the emptier device wins, since lanes on one GPU slow each other down.
      if (!best || (candidate.costMs - best.costMs || bestFreeMib - ledger.freeMib(id)) < 0) {
        best = candidate;
        bestFreeMib = ledger.freeMib(id);
      }
    }
  }
  best?.devices.sort((a, b) => ledger.deviceIds.indexOf(a) - ledger.deviceIds.indexOf(b));
  return best;
}

/** What is still missing on each of some devices, and under the owner's limit. */
class Shortfall {
  readonly #devices: string[];
  readonly #deviceMib: number[];
  #limitMib: number;

  constructor(devices: string[], neededMib: number, ledger: Ledger) {
    this.#devices = devices;
    this.#deviceMib = devices.map((id) => neededMib / devices.length - ledger.freeMib(id));
    this.#limitMib = neededMib - ledger.limitFreeMib;
  }

  get overLimit(): boolean {
    return !covers(0, this.#limitMib);
  }

  get met(): boolean {
    return !this.overLimit && this.#deviceMib.every((mib) => covers(0, mib));
  }

  /** How much of the shortfall would go if the lane gave up `mib`. */
  reliefMib(lane: Lane, mib: number): number {
    let reliefMib = Math.max(0, Math.min(this.#limitMib, mib));
    for (const id of lane.devices) {
      const missingMib = this.#deviceMib[this.#devices.indexOf(id)] ?? 0;
      reliefMib += Math.max(0, Math.min(missingMib, mib / lane.devices.length));
    }
    return reliefMib;
  }

  free(lane: Lane, mib: number): void {
    this.#limitMib -= mib;
    for (const id of lane.devices) {
      const index = this.#devices.indexOf(id);
      if (index >= 0) this.#deviceMib[index] = (this.#deviceMib[index] ?? 0) - mib / lane.devices.length;
    }
  }
}

/** Chooses victims on given devices: greedily by cost per useful MiB, then sparing those that turn out not to be needed. */
function clear(
  target: Lane,
  devices: string[],
  neededMib: number,
  ledger: Ledger,
  options: EvictionOptions,
): Placement | null {
  const shortfall = new Shortfall(devices, neededMib, ledger);
  const rivals = target.apart.filter((lane) => lane.awake);
  if (shortfall.met && rivals.length === 0) return { devices, evictions: [], costMs: 0 };
  const candidates = shortfall.overLimit ? ledger.lanes : ledger.tenants(devices);
  const chosen = new Map<Lane, Eviction>();
  // A model that must be kept apart leaves wherever it is, and whether or not its memory is needed.
  for (const rival of rivals) {
    const [gentlest] = options(rival);
    if (!gentlest) return null;
    shortfall.free(rival, gentlest.freedMib);
    chosen.set(rival, gentlest);
  }
  while (!shortfall.met) {
    const next = bestValue(candidates, chosen, shortfall, options);
    if (!next) return null;
    shortfall.free(next.lane, next.freedMib - (chosen.get(next.lane)?.freedMib ?? 0));
    chosen.set(next.lane, next);
  }
  const evictions: Eviction[] = [];
  let costMs = 0;
  for (const eviction of [...chosen.values()].sort((a, b) => b.costMs - a.costMs)) {
    const kept = gentlestEnough(eviction, shortfall, options, rivals.includes(eviction.lane));
    if (!kept) continue;
    evictions.push(kept);
    costMs += kept.costMs;
  }
  return { devices, evictions, costMs };
}

function bestValue(
  candidates: readonly Lane[],
  chosen: Map<Lane, Eviction>,
  shortfall: Shortfall,
  options: EvictionOptions,
): Eviction | null {
  let best: Eviction | null = null;
  let bestMsPerMib = Infinity;
  for (const lane of candidates) {
    const current = chosen.get(lane);
    for (const option of options(lane)) {
      const reliefMib = shortfall.reliefMib(lane, option.freedMib - (current?.freedMib ?? 0));
      if (reliefMib <= 0) continue;
      const msPerMib = (option.costMs - (current?.costMs ?? 0)) / reliefMib;
      if (msPerMib < bestMsPerMib) {
        best = option;
        bestMsPerMib = msPerMib;
      }
    }
  }
  return best;
}

function gentlestEnough(
  eviction: Eviction,
  shortfall: Shortfall,
  options: EvictionOptions,
  mustLeave: boolean,
): Eviction | null {
  const { lane } = eviction;
  shortfall.free(lane, -eviction.freedMib);
  if (shortfall.met && !mustLeave) return null;
  for (const option of options(lane)) {
    if (option === eviction) break;
    shortfall.free(lane, option.freedMib);
    if (shortfall.met) return option;
    shortfall.free(lane, -option.freedMib);
  }
  shortfall.free(lane, eviction.freedMib);
  return eviction;
}
