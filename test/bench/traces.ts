// Runs every trace in a folder on every host in it, under each policy. Usage: node test/bench/traces.ts FOLDER
import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import {
  type Percentiles,
  POLICY_NAMES,
  parseHostFile,
  parseTraceFile,
  simulate,
  summarize,
} from "../../coordinator/simulator/index.ts";

const folder = process.argv[2];
if (!folder) {
  console.error("Name a folder of host files (*.json) and traces (*.csv): node test/bench/traces.ts FOLDER");
  process.exit(2);
}
const names = readdirSync(folder).sort((a, b) => a.localeCompare(b, "en", { numeric: true }));
const read = (name: string): string => readFileSync(join(folder, name), "utf8");
const cell = ({ p50, p95 }: Percentiles): string => `${p50?.toFixed(1)} / ${p95?.toFixed(1)}`;

console.log("Simulated time to first token, p50 / p95 in seconds\n");
console.log(`| Host | Trace | ${POLICY_NAMES.join(" | ")} | Total latency | Wakes | Failed |`);
console.log(`|${" --- |".repeat(POLICY_NAMES.length + 5)}`);
for (const hostName of names.filter((name) => name.endsWith(".json"))) {
  const host = parseHostFile(read(hostName), hostName);
  const models = host.models.map(({ name }) => name);
  for (const traceName of names.filter((name) => name.endsWith(".csv"))) {
    const trace = parseTraceFile(read(traceName), traceName, [{ name: hostName, models }]);
    const cells = POLICY_NAMES.map((policy) => cell(summarize(simulate(host, trace, policy)).ttft_s));
    const { total_s, wakes, failed } = summarize(simulate(host, trace));
    console.log(`| ${[hostName, traceName, ...cells, cell(total_s), wakes, failed].join(" | ")} |`);
  }
}
