import { writeFileSync } from "node:fs";
import { basename, resolve } from "node:path";
import { Command, InvalidArgumentError, Option } from "commander";
import { readTextFile } from "../../agent/index.ts";
import {
  describeFleetRuns,
  describeRuns,
  drawTimeline,
  type HostSpec,
  POLICY_NAMES,
  type PolicyName,
  parseHostFile,
  parseTraceFile,
  ROUTING_NAMES,
  type Run,
  simulate,
  simulateFleet,
  summarize,
  summarizeFleet,
} from "../../coordinator/simulator/index.ts";
import { Failure, messageOf } from "../../schema/failure.ts";
import { describeEvent } from "../../schema/reasons.ts";
import { MIB } from "../../schema/units.ts";

const MAX_HOST_FILE_BYTES = MIB;
const MAX_RUNS = 16;
const MAX_FLEET_HOSTS = 64;

interface SimulateOptions {
  host: string[];
  trace: string;
  policy?: PolicyName[];
  fleet?: boolean;
  json?: boolean;
  svg?: string;
  decisions?: string;
}

export function simulateCommand(): Command {
  return new Command("simulate")
    .description("play a trace of requests through the planner on a simulated host")
    .requiredOption("--host <file>", "the host's GPUs and models, as JSON; repeat it to compare hosts", addHost)
    .requiredOption("--trace <file>", "the requests, as CSV")
    .option(
      "--policy <name>",
      `${POLICY_NAMES.join(", ")}; repeat it to compare policies (default: laneway)`,
      addPolicy,
    )
    .addOption(
      new Option("--fleet", "join the hosts into one fleet, and compare ways to route").conflicts([
        "policy",
        "svg",
        "decisions",
      ]),
    )
    .option("--json", "print each run's results as one line of JSON")
    .option("--svg <file>", "draw a timeline of lanes and waits")
    .option("--decisions <file>", "write each decision as a line of JSON")
    .action((options: SimulateOptions) => (options.fleet ? runFleet(options) : runSimulate(options)));
}

function addHost(path: string, paths: string[] = []): string[] {
  return [...paths, path];
}

function addPolicy(name: string, policies: PolicyName[] = []): PolicyName[] {
  const policy = POLICY_NAMES.find((known) => known === name);
  if (!policy) throw new InvalidArgumentError(`Choose one of ${POLICY_NAMES.join(", ")}.`);
  return [...policies, policy];
}

function runSimulate(options: SimulateOptions): void {
  const inputs = [...options.host, options.trace].map((path) => resolve(path));
  const clash = [options.svg, options.decisions].find((path) => path !== undefined && inputs.includes(resolve(path)));
  if (clash) throw new Failure(`${clash} is one of the input files. Choose another name for the output.`);
  const runs = play(options);
  if (options.svg !== undefined) write(options.svg, drawTimeline(runs));
  if (options.decisions !== undefined) write(options.decisions, runs.flatMap(decisionLines).join(""));
  if (!options.json) console.log(describeRuns(runs));
  else for (const { result } of runs) console.log(JSON.stringify(summarize(result)));
}

function runFleet({ host: hostPaths, trace: tracePath, json }: SimulateOptions): void {
  if (hostPaths.length > MAX_FLEET_HOSTS) throw new Failure(`A simulated fleet has at most ${MAX_FLEET_HOSTS} hosts.`);
  const hosts = hostPaths.map(readHost);
  const models = [...new Set(hosts.flatMap((host) => host.models.map(({ name }) => name)))];
  const trace = parseTraceFile(readTextFile(tracePath), tracePath, [{ name: "the fleet", models }]);
  const runs = ROUTING_NAMES.map((routing) => ({ routing, result: simulateFleet({ hosts }, trace, routing) }));
  const names = hostPaths.map((path, at) => `${at + 1}: ${basename(path)}`);
  if (!json) console.log(describeFleetRuns(runs, names));
  else for (const { routing, result } of runs) console.log(JSON.stringify({ routing, ...summarizeFleet(result) }));
}

function readHost(path: string): HostSpec {
  return parseHostFile(readTextFile(path, MAX_HOST_FILE_BYTES), path);
}

function play({ host: hostPaths, trace: tracePath, policy: policies = ["laneway"] }: SimulateOptions): Run[] {
  if (hostPaths.length * policies.length > MAX_RUNS) {
    throw new Failure(`At most ${MAX_RUNS} runs can be compared at once. Give fewer hosts or policies.`);
  }
  const hosts = hostPaths.map((path) => ({ path, host: readHost(path) }));
  const served = hosts.map(({ path, host }) => ({ name: path, models: host.models.map(({ name }) => name) }));
  const trace = parseTraceFile(readTextFile(tracePath), tracePath, served);
  const namesDiffer = new Set(hostPaths.map((path) => basename(path))).size === hostPaths.length;
  return hosts.flatMap(({ path, host }) => {
    const hostName = namesDiffer ? basename(path) : path;
    return policies.map((policy) => ({ hostName, host, policy, result: simulate(host, trace, policy) }));
  });
}

function decisionLines({ hostName: host, policy, result }: Run): string[] {
  return result.decisions.map(({ atMs, model, action, reason }) => {
    const message = describeEvent(model, action, reason);
    return `${JSON.stringify({ at_ms: Math.round(atMs), model, action, reason, message, host, policy })}\n`;
  });
}

function write(path: string, content: string): void {
  try {
    writeFileSync(path, content);
  } catch (error) {
    throw new Failure(`Cannot write ${path}: ${messageOf(error)}`);
  }
}
