import { writeFileSync } from "node:fs";
import { basename, resolve } from "node:path";
import { Command, InvalidArgumentError } from "commander";
import { readTextFile } from "../../agent/index.ts";
import {
  describeRuns,
  drawTimeline,
  POLICY_NAMES,
  type PolicyName,
  parseHostFile,
  parseTraceFile,
  type Run,
  simulate,
  summarize,
} from "../../coordinator/simulator/index.ts";
import { Failure, messageOf } from "../../schema/failure.ts";
import { describeEvent } from "../../schema/reasons.ts";
import { MIB } from "../../schema/units.ts";

const MAX_HOST_FILE_BYTES = MIB;
const MAX_RUNS = 16;

interface SimulateOptions {
  host: string[];
  trace: string;
  policy?: PolicyName[];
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
    .option("--json", "print each run's results as one line of JSON")
    .option("--svg <file>", "draw a timeline of lanes and waits")
    .option("--decisions <file>", "write each decision as a line of JSON")
    .action(runSimulate);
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

function play({ host: hostPaths, trace: tracePath, policy: policies = ["laneway"] }: SimulateOptions): Run[] {
  if (hostPaths.length * policies.length > MAX_RUNS) {
    throw new Failure(`At most ${MAX_RUNS} runs can be compared at once. Give fewer hosts or policies.`);
  }
  const hosts = hostPaths.map((path) => ({ path, host: parseHostFile(readTextFile(path, MAX_HOST_FILE_BYTES), path) }));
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
