// npm run demo [-- --port N]: the real edge and real agents over simulated GPUs, with traffic.
import { setTimeout as delay } from "node:timers/promises";
import { parseArgs } from "node:util";
import { messageOf } from "../../schema/failure.ts";
import { Demo } from "./demo.ts";

const stopping = new AbortController();
for (const name of ["SIGINT", "SIGTERM", "SIGHUP"]) process.on(name, () => stopping.abort());

const demo = new Demo();
const { fleet } = demo;
try {
  const { port } = parseArgs({ options: { port: { type: "string", default: "8788" } } }).values;
  console.log("Starting an edge, three hosts with simulated GPUs, and a stand-in cloud.");
  await demo.start(Number(port));
  console.log(`
  Dashboard: ${fleet.edge.url}
  Admin key: ${fleet.edge.adminKey}

Sign in with that key. The replies are placeholders. Ctrl-C stops the demo and removes its data.`);
  void fleet.edge.exited.then(() => stopping.abort());
  await demo.play(stopping.signal);
} catch (error) {
  // Ctrl-C reaches the edge and the agents too, which may fail a step of the set-up before our own signal is seen.
  await delay(50);
  if (!stopping.signal.aborted) {
    console.error(messageOf(error));
    process.exitCode = 1;
  }
} finally {
  await demo.stop();
}
process.exit();
