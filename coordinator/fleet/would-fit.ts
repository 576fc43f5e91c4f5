import type { DeploymentStatus, ModelItem, ProviderStatus } from "../../schema/admin.ts";
import { usableMib } from "../planner/ledger.ts";
import { laneMemory } from "./items.ts";

const MAX_LISTED = 16;

type Fit = ModelItem["would_fit"][number];

/** Where else a model could run, those with room now first. `known` are its deployments, which say how large it is. */
export function wouldFit(known: DeploymentStatus[], hosts: ProviderStatus[]): Fit[] {
  const managed = known.filter(({ engine, footprint }) => engine !== "external" && footprint.awake_mib > 0);
  const example = managed.find(({ footprint }) => footprint.source === "measured") ?? managed[0];
  if (!example) return [];
  const { model, footprint, gpus = 1, costs } = example;
  const fits: Fit[] = [];
  for (const host of hosts) {
    if (host.status !== "online" || host.deployments.some((each) => each.model === model)) continue;
    if (!holds(host, footprint.awake_mib, gpus, [])) continue;
    const held = host.lanes.flatMap((lane) => Object.entries(laneMemory(host, lane)));
    const fits_now = holds(host, footprint.awake_mib, gpus, held);
    fits.push({ provider: host.name, provider_id: host.id, fits_now, expected_wait_ms: costs.load_ms });
  }
  return fits.sort((a, b) => Number(b.fits_now) - Number(a.fits_now)).slice(0, MAX_LISTED);
}

function holds(host: ProviderStatus, mib: number, gpus: number, held: [device: string, mib: number][]): boolean {
  const heldOn = (id?: string): number => held.reduce((sum, [on, each]) => sum + (on === (id ?? on) ? each : 0), 0);
  const roomy = host.devices.filter((each) => usableMib(each) - each.memory_other_mib - heldOn(each.id) >= mib / gpus);
  return roomy.length >= gpus && (host.memory_limit_mib ?? Number.POSITIVE_INFINITY) - heldOn() >= mib;
}
