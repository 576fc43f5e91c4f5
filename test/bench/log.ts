// Fills the log through the real writer, then times the admin API through the real edge. An argument sets how many records.

import { DAY_MS } from "../../coordinator/ledger/periods.ts";
import { batchesOf, RecordStore } from "../../coordinator/ledger/record-store.ts";
import { Fleet } from "../harness/fleet.ts";
import { openD1 } from "../harness/open-d1.ts";
import { addPerson, type Browser } from "../harness/people.ts";
import { draftAt, recordFor } from "../stand-ins/records.ts";
import { asD1 } from "../stand-ins/sqlite-d1.ts";
import { percentile } from "./percentile.ts";
import { printVerdicts, type Verdict } from "./table.ts";

const RECORDS = Number(process.argv[2] ?? 1_000_000);
const [KEYS, TEAMS, MODELS, PROVIDERS] = [200, 20, 12, 8];
const TARGET_MS = 100;
const RUNS = 9;
const FILLED_AT_ONCE = 20_000;
const RARE_EVERY = 20_000;

const endedAt = Date.now();
const arrivalOf = (serial: number): number => Math.floor(endedAt - 29 * DAY_MS * (1 - serial / RECORDS));

let seed = 1;
function random(): number {
  seed = (seed * 48_271) % 2_147_483_647;
  return seed / 2_147_483_647;
}

/** A few keys make most requests. Each uses three models, each model has two providers, and 2% of requests fail. */
function nthRecord(serial: number, memberId: string) {
  const key = Math.floor(KEYS * random() ** 3);
  const model = (key + Math.floor(3 * random() ** 2)) % MODELS;
  const terms = {
    team: `team_${key % TEAMS}`,
    user: key % 50 === 7 ? memberId : `user_${key}`,
    prices: { input: 2e6, output: 8e6 },
  };
  const draft = draftAt(arrivalOf(serial), serial, terms, serial % RARE_EVERY === 0 ? "key_rare" : `key_${key}`);
  return recordFor(draft, {
    model: `model-${model}`,
    provider: `provider-${(model + Math.floor(2 * random())) % PROVIDERS}`,
    status: random() < 0.98 ? 200 : random() < 0.5 ? 499 : 502,
    promptTokens: Math.ceil(4000 * random()),
    completionTokens: Math.ceil(600 * random()),
    firstTokenAt: draft.at + 20 + Math.ceil(50 / (random() + 0.01)),
  });
}

async function fill(fleet: Fleet, memberId: string): Promise<void> {
  const sqlite = openD1(fleet);
  const store = new RecordStore(asD1(sqlite));
  sqlite.exec("pragma cache_size = -200000");
  for (let first = 0; first < RECORDS; first += FILLED_AT_ONCE) {
    const length = Math.min(FILLED_AT_ONCE, RECORDS - first);
    const records = Array.from({ length }, (_, index) => nthRecord(first + index, memberId));
    sqlite.exec("begin");
    for (const batch of batchesOf(records)) await store.write(batch);
    sqlite.exec("commit");
  }
  console.log(
    `${RECORDS} records over 30 days, in ${sqlite.prepare("select count(*) as n from request_series").get()?.n} series.`,
  );
  sqlite.close();
}

async function time(caller: Fleet | Browser, measure: string, path: string): Promise<Verdict> {
  const timesMs: number[] = [];
  let rows = 0;
  for (let run = 0; run < RUNS; run++) {
    const startedAt = performance.now();
    rows = (await caller.admin("GET", path)).data.length;
    timesMs.push(performance.now() - startedAt);
  }
  const medianMs = percentile(timesMs, 0.5);
  const figure = `${medianMs.toFixed(1)} ms (first ${timesMs[0]?.toFixed(0)} ms), ${rows} rows`;
  return { measure, figure, target: `under ${TARGET_MS} ms`, met: medianMs < TARGET_MS };
}

const fleet = await new Fleet().start();
try {
  const member = await addPerson(fleet, "member");
  await fleet.edge.stop();
  await fill(fleet, member.me.user_id ?? "");
  await fleet.start();
  const deep = `cursor=${draftAt(arrivalOf(RECORDS / 20), 0).id}`;
  const verdicts: Verdict[] = [];
  for (const [measure, path, caller = fleet] of [
    ["First page", "/requests"],
    ["A page 95% of the way down", `/requests?${deep}`],
    ["A rare key", "/requests?key=key_rare"],
    ["A common model", "/requests?model=model-0"],
    ["Nearly every record: outcome ok", "/requests?outcome=ok"],
    ["A common provider, deep", `/requests?provider=provider-1&${deep}`],
    ["Common values that never meet", "/requests?model=model-0&provider=provider-4"],
    ["One team's failures", "/requests?team=team_3&outcome=failed"],
    ["A member's page", "/requests", member],
    ["30 days in all", "/usage"],
    ["30 days by day", "/usage?interval=day"],
    ["30 days by key", "/usage?group_by=key"],
    ["30 days by day and model", "/usage?interval=day&group_by=model"],
    ["24 hours by hour and team", "/usage?interval=hour&group_by=team"],
    ["A member's 30 days by day", "/usage?interval=day", member],
  ] as [string, string, (Fleet | Browser)?][]) {
    verdicts.push(await time(caller, measure, path));
  }
  printVerdicts(verdicts);
} finally {
  await fleet.stop();
}
