import { DurableObject } from "cloudflare:workers";
import type { Limits } from "../../schema/limits.ts";
import type { Bindings } from "../bindings.ts";
import { WriteBehind } from "../write-behind.ts";
import type { Entry } from "./entries.ts";
import { askForSweeps } from "./ledger.ts";
import { LoggedUse } from "./logged-use.ts";
import {
  type Admission,
  type Claim,
  Meter,
  type Renewal,
  type Settlement,
  type Standing,
  WHOLE_TEAM,
} from "./meter.ts";
import { RequestLog } from "./request-log.ts";
import { loadMeter, saveMeter } from "./saved-meter.ts";
import { Sweeper } from "./sweeper.ts";

/** A crash forgets this much. The day's and the month's use is then made good from the log. */
const SAVE_MS = 1000;

/** One team's Durable Object: the only authority on its limits. It also logs the team's requests that end at the edge. */
export class Team extends DurableObject<Bindings> {
  readonly #meter = new Meter(loadMeter(this.ctx.storage));
  readonly #saver = new WriteBehind("a team's use", () => saveMeter(this.ctx.storage, this.#meter.save(Date.now())));
  readonly #logged = new LoggedUse(this.env.DB, this.ctx.id.name ?? "", this.#meter);
  readonly #log = new RequestLog(this.ctx.storage, this.env.DB, { written: () => askForSweeps(this.env) });
  readonly #sweeper = new Sweeper(this.ctx.storage, this.env.DB);

  async admit(claim: Claim): Promise<Admission> {
    const forKey = this.#logged.prepare(claim.key, claim.limits);
    const forTeam = this.#logged.prepare(WHOLE_TEAM, claim.teamLimits);
    if (forKey || forTeam) await Promise.all([forKey, forTeam]);
    const admission = this.#meter.admit(claim, Date.now());
    if (!admission.denial) this.#saver.request(SAVE_MS);
    return admission;
  }

  settle(settlements: Settlement[], renewals: Renewal[]): void {
    const now = Date.now();
    for (const renewal of renewals) this.#meter.renew(renewal, now);
    for (const settlement of settlements) this.#meter.settle(settlement, now);
    this.#saver.request(SAVE_MS);
  }

  /** For each of `owners`, which is a key's id or `WHOLE_TEAM`. */
  async standings(owners: [string, Limits][]): Promise<Standing[][]> {
    await Promise.all(owners.map(([key, limits]) => this.#logged.prepare(key, limits)));
    return owners.map(([key, limits]) => this.#meter.standings(key, limits, Date.now()));
  }

  /** Returns when the entries are in D1 or in the spool. */
  async record(entries: Entry[]): Promise<void> {
    for (const entry of entries) this.#log.add(entry);
    await this.#log.flush();
  }

  /** Asked only of the default team. */
  sweepWithin(delayMs: number): Promise<void> {
    return this.#sweeper.schedule(Date.now() + delayMs);
  }

  override async alarm(): Promise<void> {
    await this.#log.catchUp();
    await this.#sweeper.run();
  }
}
