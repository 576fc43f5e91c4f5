// Cloudflare gives an isolate 128 MB, and workerd enforces nothing, so the inspector is asked what the isolate holds.
import { once } from "node:events";
import { setTimeout as delay } from "node:timers/promises";
import WebSocket from "ws";
import { freePort } from "../harness/free-port.ts";
import { CHAT, chatBody, type Rig, streamLoad, withRig } from "./gateway/rig.ts";
import { play } from "./load.ts";
import { printTable, printVerdicts } from "./table.ts";

const MIB = 2 ** 20;
const TARGET_MB = 100;
const SAMPLE_MS = 300;

async function openInspector(port: number) {
  const socket = new WebSocket(`ws://127.0.0.1:${port}/edge`, { maxPayload: 0 });
  await once(socket, "open");
  let lastId = 0;
  const ask = async (method: string) => {
    const id = ++lastId;
    socket.send(JSON.stringify({ id, method }));
    for (;;) {
      const { id: answered, result, error } = JSON.parse(String((await once(socket, "message"))[0]));
      if (answered !== id) continue;
      if (error) throw new Error(`${method}: ${error.message}`);
      return result;
    }
  };
  return {
    /** Objects and the buffers that they own. The limit is on what a collection cannot free. */
    async heldMb(): Promise<number> {
      await ask("HeapProfiler.collectGarbage");
      const { usedSize, embedderHeapUsedSize, backingStorageSize } = await ask("Runtime.getHeapUsage");
      return (usedSize + embedderHeapUsedSize + backingStorageSize) / 1e6;
    },
    close: () => socket.close(),
  };
}

const upload = (content: string) => ({
  ...{ path: CHAT, mark: '"stop"', clients: 50 },
  body: chatBody({ messages: [{ role: "user", content }], stand_in: { prefill_ms: 200 } }),
});

const LOADS = {
  "1,000 streams": () => streamLoad(1000, 1000),
  "50 uploads of 20 MiB at once": () => upload("x".repeat(20 * MIB)),
};

const port = await freePort();
async function measure({ laneway }: Rig): Promise<void> {
  const inspector = await openInspector(port);
  const rows = [{ name: "At rest", peakMb: await inspector.heldMb(), faults: [] as string[] }];
  for (const [name, load] of Object.entries(LOADS)) {
    const playing = play(laneway, load());
    let peakMb = 0;
    do peakMb = Math.max(peakMb, await inspector.heldMb());
    while (!(await Promise.race([playing, delay(SAMPLE_MS)])));
    rows.push({ name, peakMb, faults: (await playing).faults });
  }
  rows.push({ name: "At rest again", peakMb: await inspector.heldMb(), faults: [] });
  inspector.close();
  printTable(
    ["Load", "Peak, MB", "Failed"],
    rows.map(({ name, peakMb, faults }) => [name, peakMb.toFixed(0), faults[0] ? `${faults.length}: ${faults[0]}` : 0]),
  );
  const peakMb = Math.max(...rows.map((row) => row.peakMb));
  const met = peakMb < TARGET_MB && rows.every(({ faults }) => faults.length === 0);
  printVerdicts([{ measure: "Heap", figure: `${peakMb.toFixed(0)} MB`, target: `Under ${TARGET_MB} MB`, met }]);
}

await withRig(measure, { LANEWAY_INSPECT_PORT: String(port) });
