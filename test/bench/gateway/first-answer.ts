import { setTimeout as delay } from "node:timers/promises";
import { Fleet } from "../../harness/fleet.ts";
import { percentile } from "../percentile.ts";
import type { Verdict } from "../table.ts";
import { withRig } from "./rig.ts";

const STARTS = 5;
const TARGET_MS = 2000;

async function medianMs(start: () => Promise<void>, stop: () => Promise<unknown>): Promise<number> {
  const durations = [];
  for (let left = STARTS; left > 0; left--) {
    await stop();
    const startedMs = performance.now();
    await start();
    durations.push(performance.now() - startedMs);
  }
  return percentile(durations, 0.5);
}

/** From launching `laneway serve` to a reply that needs a key and the database, and to a chat through a host. */
export async function timeFirstAnswer(): Promise<Verdict[]> {
  let empty = new Fleet();
  const firstMs = await medianMs(
    async () => {
      empty = await new Fleet().start();
      await empty.admin("GET", "/providers");
    },
    () => empty.stop(),
  ).finally(() => empty.stop());
  const chatMs = await withRig(({ fleet }) =>
    medianMs(
      async () => {
        await fleet.start();
        const signal = AbortSignal.timeout(30_000);
        while (!(await fleet.chat("instant")).ok) await delay(20, null, { signal });
      },
      () => fleet.edge.stop(),
    ),
  );
  const verdict = (measure: string, ms: number, targetMs: number): Verdict => ({
    ...{ measure, figure: `${(ms / 1000).toFixed(2)} s` },
    ...{ target: `Under ${targetMs / 1000} s`, met: ms < targetMs },
  });
  return [
    verdict("`laneway serve` to its first answer, in an empty folder", firstMs, TARGET_MS),
    verdict("A restart to the first chat through a host", chatMs, 5000),
  ];
}
