import { once } from "node:events";
import { connect } from "node:net";
import { resolve } from "node:path";
import { messageOf } from "../../schema/failure.ts";
import { type InstallableEngine, installableEngine } from "../../schema/host-care.ts";
import type { HostConfig, ModelConfig } from "../../schema/host-config.ts";
import type { DiskUse } from "../../schema/model-files.ts";
import { checkDevices } from "../devices/check-devices.ts";
import { ownVersion } from "../install/ensure-engine.ts";
import type { Accelerator } from "../install/install-once.ts";
import { findProgram } from "../install/programs.ts";
import { modelsInFolder } from "../models/gguf-folder.ts";
import { ModelStore } from "../models/model-store.ts";
import type { SetupContext } from "../setup-context.ts";
import { formatBytes } from "../terminal-reporter.ts";
import { type Finding, failed, ok, warning } from "./finding.ts";

const MIB_PER_GIB = 1024;
const PROBE_TIMEOUT_MS = 5000;
/** About one mid-sized model, or one install of vLLM. */
const LOW_DISK_BYTES = 12e9;

/** The driver, the engines, the folders and the disk. It installs and starts nothing. */
export async function* checkMachine(config: HostConfig, context: SetupContext): AsyncIterable<Finding> {
  const { accelerator, devices, problems } = await checkDevices(context.env);
  for (const { problem, advice } of problems) yield failed("driver", problem, advice);
  if (problems.length === 0) {
    const names = devices.map(({ name, totalMib }) => `${name} (${(totalMib / MIB_PER_GIB).toFixed(1)} GiB)`);
    yield ok("driver", `${accelerator === "cpu" ? "no GPU" : accelerator}: ${names.join(", ")}`);
  }
  for (const engine of installableEngine.options) yield checkEngine(engine, accelerator, config, context.env);
  yield* await Promise.all(config.models.flatMap((model) => checkOwnServer(model, context.env) ?? []));
  // The agent goes on asking a server under `discover`, so one that is away is no failure.
  for (const { url } of config.discover) {
    const { origin } = new URL(url);
    yield (await isListening(new URL(url)))
      ? ok("engine", `a server to discover listens at ${origin}`)
      : warning("engine", `no server answers at ${origin}`, "Start it, or mend its url under discover.");
  }
  yield* config.folders.flatMap(checkFolder);
  yield await checkDisk(context);
}

function checkFolder(folder: string): Finding[] {
  try {
    const { entries, skipped } = modelsInFolder(folder);
    const detail = `${folder} holds ${entries.length} model${entries.length === 1 ? "" : "s"}`;
    return [
      entries.length > 0 ? ok("folders", detail) : warning("folders", detail, "Put .gguf files in it."),
      ...skipped.map((line) => warning("folders", line, "Fetch it again, or take it out of the folder.")),
    ];
  } catch (error) {
    return [warning("folders", messageOf(error), "Mend that, or take it out of folders in the config.")];
  }
}

function checkEngine(
  engine: InstallableEngine,
  accelerator: Accelerator,
  config: HostConfig,
  env: NodeJS.ProcessEnv,
): Finding {
  const version = ownVersion(engine, env);
  if (version === null) return ok("engine", `${engine} is on PATH`);
  if (accelerator !== "rocm")
    return ok("engine", `${engine} ${version} is Laneway's own, installed when a model first needs it`);
  const finding = config.models.some((model) => model.engine === engine) ? failed : warning;
  return finding(
    "engine",
    `${engine} is not on PATH, and Laneway cannot install it for AMD GPUs`,
    "Put a ROCm build of it on PATH.",
  );
}

/** Null for a model that one of Laneway's engines runs. */
function checkOwnServer(model: ModelConfig, env: NodeJS.ProcessEnv): Finding | Promise<Finding> | null {
  const { name, url, command: [program] = [], cwd = "." } = model;
  if (url !== undefined) return checkListening(name, new URL(url));
  if (program === undefined) return null;
  const path = findProgram([program.includes("/") ? resolve(cwd, program) : program], { ...env, ...model.env });
  if (path) return ok("engine", `${name} runs ${path}`);
  return failed(
    "engine",
    `${name} needs ${program}, which is no program here`,
    "Install it, or give its whole path in command.",
  );
}

async function checkListening(name: string, url: URL): Promise<Finding> {
  if (await isListening(url)) return ok("engine", `${name}'s server listens at ${url.origin}`);
  return failed("engine", `${name}'s server does not answer at ${url.origin}`, "Start it, or mend the model's url.");
}

async function isListening({ hostname, port, protocol }: URL): Promise<boolean> {
  const socket = connect(Number(port || (protocol === "https:" ? 443 : 80)), hostname.replace(/^\[|\]$/g, ""));
  try {
    await once(socket, "connect", { signal: AbortSignal.timeout(PROBE_TIMEOUT_MS) });
    return true;
  } catch {
    return false;
  } finally {
    socket.destroy();
  }
}

async function checkDisk(context: SetupContext): Promise<Finding> {
  const elsewhere = "name a folder on another disk in LANEWAY_CACHE_DIR.";
  try {
    const { disk } = await new ModelStore(context).list();
    const detail = `${context.cacheDir}: ${describeDisk(disk)}`;
    if (disk.used_bytes > (disk.budget_bytes ?? Number.POSITIVE_INFINITY)) {
      return warning("disk", detail, 'Run "laneway files clean", or raise disk_budget.');
    }
    if (disk.free_bytes === null || disk.free_bytes >= LOW_DISK_BYTES) return ok("disk", detail);
    return warning("disk", detail, `Run "laneway files clean", or ${elsewhere}`);
  } catch (error) {
    return failed("disk", `${context.cacheDir} cannot be read: ${messageOf(error)}`, `Mend that, or ${elsewhere}`);
  }
}

export function describeDisk({ used_bytes, budget_bytes, free_bytes }: DiskUse): string {
  const budget = budget_bytes === null ? "" : ` of a budget of ${formatBytes(budget_bytes)}`;
  return `${formatBytes(used_bytes)} of models${budget}${free_bytes === null ? "" : `, ${formatBytes(free_bytes)} free`}`;
}
