// npm run demo [-- --port N]: the real edge and real agents over simulated GPUs, with traffic.
import { setTimeout as delay } from "node:timers/promises";
import { parseArgs } from "node:util";
import { messageOf } from "../../schema/failure.ts";
import { Fleet } from "../harness/fleet.ts";
import { furnish } from "./demo.ts";
import { playTraffic } from "./traffic.ts";

const stopping = new AbortController();
for (const name of ["SIGINT", "SIGTERM", "SIGHUP"]) process.on(name, () => stopping.abort());

const fleet = new Fleet();
try {
  const { port } = parseArgs({ options: { port: { type: "string", default: "8788" } } }).values;
  console.log("Starting an edge and three hosts with simulated GPUs.");
  await fleet.start(Number(port));
  const keys = await furnish(fleet);
  console.log(`
  Dashboard: ${fleet.edge.url}
  Admin key: ${fleet.edge.adminKey}

Sign in with that key. The replies are placeholders. Ctrl-C stops the demo and removes its data.`);
  void fleet.edge.exited.then(() => stopping.abort());
  await playTraffic(fleet, keys, stopping.signal);
} catch (error) {
  // Ctrl-C reaches the edge and the agents too, which may fail a step of the set-up before our own signal is seen.
  await delay(50);
  if (!stopping.signal.aborted) {
    console.error(messageOf(error));
    process.exitCode = 1;
  }
} finally {
  await fleet.stop();
}
process.exit();
