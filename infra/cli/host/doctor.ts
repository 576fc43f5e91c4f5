import { readFileSync } from "node:fs";
import { Command } from "commander";
import {
  buildOf,
  checkEdge,
  checkMachine,
  checkPermissions,
  type Finding,
  failed,
  ok,
  warning,
} from "../../../agent/index.ts";
import { Failure } from "../../../schema/failure.ts";
import { type HostConfig, hostConfig } from "../../../schema/host-config.ts";
import { installation } from "../../host/installation.ts";
import { modelArgument } from "../options.ts";
import { printJson, printLine } from "../terminal-text.ts";
import { configSource, servesNothing, setupContext } from "./agent.ts";
import { checkedEdgeUrl, type DialOptions, type HostOptions, withDialOptions, withHostOptions } from "./options.ts";

const STATE_WIDTH = 9;
const CHECK_WIDTH = 13;

type DoctorOptions = DialOptions & HostOptions & { json?: boolean };

/** `bundlePath` is given when this program is the bundle that an edge hands out. */
export function doctorCommand(bundlePath?: string): Command {
  return withHostOptions(withDialOptions(new Command("doctor")))
    .description("check this host and its way to the edge, and say how to mend what is wrong")
    .addArgument(modelArgument())
    .option("--json", "print JSON")
    .action(async (models: string[], options: DoctorOptions) => {
      const checks: Finding[] = [];
      for await (const finding of examine(models, options, bundlePath)) {
        checks.push(finding);
        if (!options.json) printFinding(finding);
      }
      const isWell = checks.every(({ state }) => state !== "failed");
      if (options.json) printJson({ ok: isWell, checks });
      if (!isWell) process.exitCode = 1;
    });
}

async function* examine(models: string[], options: DoctorOptions, bundlePath?: string): AsyncIterable<Finding> {
  const { dataDir } = options;
  const context = setupContext(new AbortController().signal, process.stderr);
  const source = configSource(options.config, models);
  let config: HostConfig = hostConfig.parse({});
  try {
    config = source.read();
    yield describeConfig(config);
  } catch (error) {
    yield* failures("config", error, "Mend that. A running agent keeps its last good config meanwhile.");
  }
  yield* checkMachine(config, context);
  const settingsFile = bundlePath && installation().settings;
  yield* checkPermissions({ dataDir, cacheDir: context.cacheDir, configFile: source.file, settingsFile });
  if (!options.url)
    return yield warning("edge", "no edge is named, so the way to it is not checked", "Give --url or LANEWAY_URL.");
  try {
    const build = bundlePath ? buildOf(readFileSync(bundlePath)) : null;
    const names = config.models.map(({ name }) => name);
    yield* checkEdge({ url: checkedEdgeUrl(options), env: context.env, dataDir, models: names, build });
  } catch (error) {
    yield* failures("edge", error, "The agent does not start until that is mended.");
  }
}

function describeConfig(config: HostConfig): Finding {
  const { models } = config;
  if (!servesNothing(config)) {
    return ok("config", `valid, with ${models.length} named model${models.length === 1 ? "" : "s"}`);
  }
  return warning("config", "this host has no models", "Name some under models: in its config, which --config names.");
}

function failures(check: string, error: unknown, advice: string): Finding[] {
  if (!(error instanceof Failure)) throw error;
  return error.message.split("\n").map((line) => failed(check, line, advice));
}

function printFinding({ check, state, detail, advice }: Finding): void {
  printLine(`${state.padEnd(STATE_WIDTH)}${check.padEnd(CHECK_WIDTH)}${detail}`);
  if (advice) printLine(`${" ".repeat(STATE_WIDTH + CHECK_WIDTH)}${advice}`);
}
