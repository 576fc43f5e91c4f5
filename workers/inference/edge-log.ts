import { RequestLog } from "../../coordinator/index.ts";
import type { RequestRecord } from "../../schema/request-record.ts";
import type { EdgeContext } from "../env.ts";

/** Longer than a coordinator holds a record, so that where both log a hang-up, the fuller record is the one kept. */
const GATHER_MS = 750;
const MAX_GATHERED = 10_000;

// A timer belongs to one request, so the first of a batch waits and writes for the rest.
let gathered: RequestRecord[] = [];
let writeDueAt = 0;

/** Logs a request that no provider took. */
export function logAtEdge(c: EdgeContext, record: RequestRecord): void {
  if (gathered.length < MAX_GATHERED) gathered.push(record);
  if (Date.now() < writeDueAt) return;
  writeDueAt = Date.now() + 2 * GATHER_MS;
  c.executionCtx.waitUntil(write(c.env.DB));
}

async function write(database: D1Database): Promise<void> {
  await scheduler.wait(GATHER_MS);
  const records = gathered;
  gathered = [];
  writeDueAt = 0;
  const log = new RequestLog(database);
  for (const record of records) log.add(record);
  await log.flush();
}
