import type { LaneAction } from "../../schema/host-report.ts";
import { canStart } from "./claims.ts";
import { closure } from "./directive.ts";
import { evictionOptions } from "./eviction-cost.ts";
import type { Host } from "./host.ts";
import type { Lane } from "./lane.ts";
import { Ledger, settledMib } from "./ledger.ts";
import { place } from "./placement.ts";
import { canRetire, retire } from "./retire.ts";

// Brings up models that nobody is waiting for: those that are kept warm, and those with latent demand. They make no
// claim, so they drain nobody, and once up they are evicted like any other.

/** A lane gives way once it has been unused for this many times the swap there and back, so swaps stay a small share. */
const QUIET_SWAPS = 2;

/** Returns whether the model's latent demand now calls for loading it. */
export function noteLatentDemand(host: Host, model: string): boolean {
  const lane = host.lanes.get(model);
  if (!lane || lane.awake || closure(host, lane)) return false;
  const known = lane.latent.addsUp(host.nowMs);
  lane.latent.note(host.nowMs);
  return !known && lane.latent.addsUp(host.nowMs);
}

/** Takes at most one step towards one such model. Returns whether any is still to come up. */
export function warmUp(host: Host): boolean {
  const wished: Lane[] = [];
  let othersWait = host.claims.size > 0;
  for (const lane of host.lanes.values()) {
    if (lane.queue.size > 0 && !lane.ready) othersWait = true;
    if (lane.awake) lane.latent.clear();
    else if (isWished(lane, host.nowMs)) wished.push(lane);
  }
  if (wished.length === 0 || othersWait) return wished.length > 0;
  // One at a time, or two of them could each clear memory that the other then takes.
  for (const lane of host.lanes.values()) if (lane.transition) return true;
  wished.sort((a, b) => Number(b.keptWarm) - Number(a.keptWarm));
  const ledger = new Ledger(host.memory, host.lanes.values(), settledMib);
  for (const lane of wished) {
    if (host.nowMs < lane.coolUntilMs) host.tickBy(lane.coolUntilMs);
    else if (advance(host, lane, ledger)) break;
  }
  return true;
}

function isWished(lane: Lane, nowMs: number): boolean {
  if (!lane.keptWarm && !lane.latent.addsUp(nowMs)) return false;
  return lane.loadable && !lane.orderedDown;
}

function advance(host: Host, target: Lane, ledger: Ledger): boolean {
  const options = evictionOptions(() => false, host.nowMs);
  const placement = place(target, ledger, (lane) => (givesWay(host, lane, target) ? options(lane) : []));
  if (!placement) return false;
  const { devices, evictions } = placement;
  const [victim] = evictions;
  if (victim) {
    retire(host, victim.lane, victim.action, { kind: "make_room", for_model: target.model, waiting: 0, waited_ms: 0 });
    return true;
  }
  if (!canStart(host, target, devices)) return false;
  const action = target.startAction;
  const kind = target.keptWarm ? "keep_warm" : "latent_demand";
  host.command(target, action, { kind }, action === "load" ? devices : []);
  target.latent.clear();
  return true;
}

function givesWay(host: Host, lane: Lane, target: Lane): boolean {
  if (lane.keptWarm || lane.queue.size > 0 || !canRetire(host, lane)) return false;
  // A load that was never measured counts as little: the first swap measures it, where waiting would learn nothing.
  const upMs = (each: Lane, action: LaneAction): number => each.measuredMs(action) ?? each.costMs("wake");
  const swapMs =
    upMs(target, target.startAction) + upMs(lane, lane.leaveAction === "sleep" && lane.awake ? "wake" : "load");
  const quietAtMs = lane.idleSinceMs + QUIET_SWAPS * swapMs;
  if (quietAtMs > host.nowMs) host.tickBy(quietAtMs);
  return quietAtMs <= host.nowMs;
}
