// What a download adds to the resident memory of a real agent. Usage: npm run bench:download -- [--mb 5000]
import { createHash } from "node:crypto";
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { Readable } from "node:stream";
import { pipeline } from "node:stream/promises";
import { setTimeout as delay } from "node:timers/promises";
import { parseArgs } from "node:util";
import { Fleet } from "../harness/fleet.ts";
import { startServer } from "../stand-ins/hub.ts";
import { ggufBytes, installStandIns } from "../stand-ins/install-stand-ins.ts";

const TARGET_MB = 50;
/** V8 gives back what the start took only after a while, and a baseline from before then would flatter. */
const SETTLE_MS = 30_000;
const BLOCK_BYTES = 1_000_000;

const blocks = Number(parseArgs({ options: { mb: { type: "string", default: "5000" } } }).values.mb);
if (!Number.isInteger(blocks) || blocks < 10) throw new Error("--mb must be a whole number, and at least 10.");

/** A GGUF header and filler, made as it is sent. */
function* file(): Generator<Buffer> {
  const first = Buffer.alloc(BLOCK_BYTES);
  first.set(ggufBytes({ "general.architecture": "llama" }));
  yield first;
  const filler = Buffer.alloc(BLOCK_BYTES, "laneway");
  for (let block = 1; block < blocks; block++) yield filler;
}

function statusMb(pid: number, field: "VmRSS" | "VmHWM"): number {
  const kib = new RegExp(`^${field}:\\s+(\\d+) kB`, "m").exec(readFileSync(`/proc/${pid}/status`, "latin1"))?.[1];
  return (Number(kib) * 1024) / 1e6;
}

const hash = createHash("sha256");
for (const block of file()) hash.update(block);

// The reply is held back until the agent has been measured at rest.
const { promise: released, resolve: release } = Promise.withResolvers<void>();
const server = await startServer(async (_request, response) => {
  await released;
  response.writeHead(200, { "content-length": blocks * BLOCK_BYTES });
  await pipeline(Readable.from(file()), response).catch(() => {});
});
const fleet = await new Fleet().start();
try {
  const { env } = installStandIns(join(fleet.folder, "stand-ins"));
  const joinHost = async (name: string, models: object[]) => {
    const { token } = await fleet.admin("POST", "/join-tokens", {});
    const agent = fleet.runAgent({ name, models }, token, { env });
    await agent.waitFor(/Connected to/);
    return agent;
  };
  // An agent that waits for a reply has already loaded its HTTP client, so one with no models is the baseline.
  const idle = await joinHost("idle", []);
  const agent = await joinHost("busy", [{ name: "big", source: `${server.url}/big.gguf`, sha256: hash.digest("hex") }]);
  await delay(SETTLE_MS);
  const idleMb = statusMb(idle.pid, "VmRSS");
  const waitingMb = statusMb(agent.pid, "VmRSS");
  // From here on the kernel's high-water mark is the download's own, and misses no peak as sampling would.
  writeFileSync(`/proc/${agent.pid}/clear_refs`, "5");

  const startedAtMs = performance.now();
  release();
  const status = async () => (await fleet.provider("busy"))?.deployments[0]?.status;
  while ((await status()) === "preparing") await delay(250);
  const seconds = (performance.now() - startedAtMs) / 1000;
  if ((await status()) !== "available") throw new Error(`The download failed:\n${agent.output()}`);

  const peakMb = statusMb(agent.pid, "VmHWM");
  const addedMb = peakMb - Math.min(idleMb, waitingMb);
  console.log(`${blocks} MB in ${seconds.toFixed(1)} s (${(blocks / seconds).toFixed(0)} MB/s), hashed and flushed`);
  console.log(
    `Resident: idle ${idleMb.toFixed(1)} MB, waiting ${waitingMb.toFixed(1)} MB, peak ${peakMb.toFixed(1)} MB`,
  );
  console.log(`Added: ${addedMb.toFixed(1)} MB (target: under ${TARGET_MB} MB)`);
  if (!(addedMb < TARGET_MB)) process.exitCode = 1;
} finally {
  await Promise.all([fleet.stop(), server.stop()]);
}
