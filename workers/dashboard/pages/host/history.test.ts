import { expect, test } from "vitest";
import type { LaneState } from "../../../../schema/host-report.ts";
import type { HistorySample } from "../../../../schema/hosts.ts";
import { spansOf, stepsOf } from "./history.ts";

function sample(atMs: number, state: LaneState | null, online = true): HistorySample {
  const lanes = state ? [{ model: "m", state, memory_mib: {} }] : [];
  return { at: new Date(atMs).toISOString(), online, queued: 0, queued_peak: 0, other_mib: {}, lanes };
}

test("spans are cut to the range, merged while a state lasts, and broken where it is stopped or unknown", () => {
  const samples = [
    ...[sample(0, "starting"), sample(5, "ready"), sample(20, "ready"), sample(30, "ready", false)],
    ...[sample(40, "ready"), sample(50, null), sample(60, "asleep"), sample(200, "waking")],
  ];
  expect(spansOf(stepsOf(samples, { fromMs: 10, toMs: 100 })).get("m")).toEqual([
    { state: "ready", fromMs: 10, toMs: 30 },
    { state: "ready", fromMs: 40, toMs: 50 },
    { state: "asleep", fromMs: 60, toMs: 100 },
  ]);
});
