import type { ProviderStatus } from "../../schema/admin.ts";
import type { HistorySample } from "../../schema/hosts.ts";
import { MIB } from "../../schema/units.ts";
import { laneMemory } from "./items.ts";

/** Changes of queue depth alone share a sample for this long. */
const MERGE_MS = 10_000;
const MAX_SAMPLES_PER_HOST = 5000;
const MAX_BYTES_PER_HOST = 4 * MIB;
const PRUNE_EVERY = 50;
/** Other programs' memory never stands still, and a chart cannot show less. */
const OTHER_STEP_MIB = 256;

// `layout` is the JSON of all but the queue. `seq` counts a host's samples.
type Row = { seq: number; at: number; layout: string; queued: number; peak: number };

/** What is used of a Durable Object's SQL storage. */
interface Sql {
  exec(query: string, ...values: (string | number)[]): Iterable<unknown>;
}

/** Each host's lane states, memory and queue over time. It is written only as a host publishes a change of them. */
export class History {
  readonly #sql: Sql;

  constructor(sql: Sql) {
    this.#sql = sql;
    sql.exec(`create table if not exists history (host text not null, seq integer not null, at integer not null,
      layout text not null, queued integer not null, peak integer not null, primary key (host, seq)) without rowid`);
  }

  add(status: ProviderStatus, now: number): void {
    const { id } = status;
    const layout = JSON.stringify(layoutOf(status));
    const queued = status.deployments.reduce((sum, each) => sum + each.queued, 0);
    const [last] = this.#rows("select * from history where host = ? order by seq desc limit 1", id);
    if (last?.layout === layout && last.queued === queued) return;
    if (last?.layout === layout && now - last.at < MERGE_MS) {
      const merge = "update history set queued = ?1, peak = max(peak, ?1) where host = ?2 and seq = ?3";
      this.#sql.exec(merge, queued, id, last.seq);
      return;
    }
    const seq = (last?.seq ?? 0) + 1;
    this.#sql.exec("insert into history values (?, ?, ?, ?, ?, ?)", id, seq, now, layout, queued, queued);
    if (seq % PRUNE_EVERY === 0) this.#prune(id, seq);
  }

  /** Oldest first, from the last sample that is not after `fromMs`. */
  between(id: string, fromMs: number, toMs: number): HistorySample[] {
    const rows = this.#rows(
      `select * from history where host = ?1 and at <= ?3
        and seq >= coalesce((select seq from history where host = ?1 and at <= ?2 order by seq desc limit 1), 0)
        order by seq`,
      ...[id, fromMs, toMs],
    );
    return rows.map(({ at, layout, queued, peak }) => ({
      at: new Date(at).toISOString(),
      queued,
      queued_peak: peak,
      ...JSON.parse(layout),
    }));
  }

  forget(id: string): void {
    this.#sql.exec("delete from history where host = ?", id);
  }

  #rows(query: string, ...values: (string | number)[]): Row[] {
    return [...this.#sql.exec(query, ...values)] as Row[];
  }

  #prune(id: string, latest: number): void {
    this.#sql.exec(
      `delete from history where host = ?1 and seq <= max(?2, coalesce((select max(seq) from (
        select seq, sum(length(layout)) over (order by seq desc) as bytes from history where host = ?1
      ) where bytes > ?3), 0))`,
      ...[id, latest - MAX_SAMPLES_PER_HOST, MAX_BYTES_PER_HOST],
    );
  }
}

function layoutOf(status: ProviderStatus): Pick<HistorySample, "online" | "other_mib" | "lanes"> {
  const other = status.devices.map(({ id, memory_other_mib }) => [
    id,
    Math.round(memory_other_mib / OTHER_STEP_MIB) * OTHER_STEP_MIB,
  ]);
  return {
    online: status.status !== "offline",
    other_mib: Object.fromEntries(other),
    lanes: status.lanes.map((lane) => ({ model: lane.model, state: lane.state, memory_mib: laneMemory(status, lane) })),
  };
}
