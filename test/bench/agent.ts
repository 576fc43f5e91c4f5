// The installed agent at rest, on the machine's own Node: resident memory and share of a core. Linux only.
//   npm run bench:agent -- [--seconds 60] [--requests 2000]
import { execFileSync } from "node:child_process";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as delay } from "node:timers/promises";
import { parseArgs } from "node:util";
import { shellWord, upgradeLine } from "../../schema/install.ts";
import { Fleet } from "../harness/fleet.ts";
import { HostHome } from "../harness/host-home.ts";
import { USER_NODE } from "../harness/run-laneway.ts";

const TARGET_MB = 80;
const TARGET_PERCENT = 1;
/** The agent shrinks after a whole quiet look, of 5 s, and the pages go back a little later. */
const SETTLE_MS = 15_000;
/** A burst grows the heap as requests in turn do not. */
const CLIENTS = 8;
const TICKS_PER_S = Number(execFileSync("getconf", ["CLK_TCK"]));

const { values } = parseArgs({
  options: { seconds: { type: "string", default: "60" }, requests: { type: "string", default: "2000" } },
});
const seconds = Number(values.seconds);

/** Of the agent, and of the tools that it ran and waited for. */
function cpuSeconds(pid: number): number {
  const stat = readFileSync(`/proc/${pid}/stat`, "latin1");
  const ticks = stat
    .slice(stat.lastIndexOf(")") + 2)
    .split(" ")
    .slice(11, 15);
  return ticks.reduce((sum, each) => sum + Number(each), 0) / TICKS_PER_S;
}

async function atRest(pid: number) {
  await delay(SETTLE_MS);
  const before = cpuSeconds(pid);
  await delay(seconds * 1000);
  const status = readFileSync(`/proc/${pid}/status`, "latin1");
  const megabytes = (field: string) =>
    Math.round(Number(new RegExp(`${field}:\\s+(\\d+)`).exec(status)![1]) * 0.01024) / 10;
  const percent = Math.round(((cpuSeconds(pid) - before) / seconds) * 10_000) / 100;
  return { "resident MB": megabytes("VmRSS"), "of which private": megabytes("RssAnon"), "% of a core": percent };
}

async function chat(fleet: Fleet): Promise<void> {
  const response = await fleet.chat("tiny", { stream: true });
  const text = await response.text();
  if (!response.ok) throw new Error(`A request failed: ${text}`);
}

const fleet = await new Fleet().start();
try {
  const home = new HostHome(join(fleet.folder, "host"));
  const { token } = await fleet.admin("POST", "/join-tokens", {});
  const line = `${upgradeLine(fleet.edge.url)} -s -- ${shellWord(home.standIns.gguf("tiny"))}`;
  const installed = await home.paste(line, { LANEWAY_JOIN_TOKEN: token });
  if (installed.code !== 0) throw new Error(installed.stderr);
  const agent = home.start(["agent"]);
  await agent.waitFor(/Connected to/);
  const unloaded = await atRest(agent.pid);
  let sent = 0;
  const client = async () => {
    while (sent++ < Number(values.requests)) await chat(fleet);
  };
  await Promise.all(Array.from({ length: CLIENTS }, client));
  const loaded = await atRest(agent.pid);
  await agent.stop();

  const node = execFileSync(USER_NODE, ["--version"]).toString().trim();
  console.log(
    `Node ${node}; a bundle of ${(readFileSync(home.place.bundle).length / 1e6).toFixed(2)} MB; ${seconds} s at rest each`,
  );
  console.table({ "connected, no lane": unloaded, [`a ready lane, after ${values.requests} requests`]: loaded });
  const isMet = [unloaded, loaded].every(
    (row) => row["resident MB"] < TARGET_MB && row["% of a core"] < TARGET_PERCENT,
  );
  console.log(`Under ${TARGET_MB} MB and ${TARGET_PERCENT}% of a core: ${isMet ? "met" : "missed"}`);
} finally {
  await fleet.stop();
}
