import { join } from "node:path";
import { Failure } from "../../schema/failure.ts";
import type { SetupContext } from "../setup-context.ts";
import { installOnce, type Site } from "./install-once.ts";
import { findProgram, missingPrograms, PYTHON } from "./programs.ts";
import { MAX_PROBE_MS, runStep } from "./run-step.ts";

const UV_VERSION = "0.13.15";
const UNIT_BYTES = new Map([
  ["KiB", 2 ** 10],
  ["MiB", 2 ** 20],
  ["GiB", 2 ** 30],
]);

export interface Uv {
  command: string;
  env: Record<string, string>;
}

/** uv from PATH, or else a copy in the cache, installed by pip. */
export async function ensureUv(context: SetupContext): Promise<Uv> {
  const onPath = findProgram(["uv"], context.env);
  if (onPath) return { command: onPath, env: {} };

  const install = async ({ folder, scratch: cwd }: Site) => {
    const missing = missingPrograms("Installing vLLM", [PYTHON], context.env);
    const python = findProgram(PYTHON.commands, context.env);
    if (python === undefined) throw missing;
    // Debian and Ubuntu ship Python without ensurepip.
    const probe = { title: "Trying Python", command: python, args: ["-c", "import ensurepip, venv"], cwd };
    await runStep({ ...probe, timeoutMs: MAX_PROBE_MS }, context).catch((error: unknown) => {
      throw error instanceof Failure ? missing : error;
    });
    const title = "Installing uv";
    context.reporter.info(`${title} ${UV_VERSION} (about 20 MB), which installs vLLM.`);
    await runStep({ title, command: python, args: ["-m", "venv", folder], cwd }, context);
    const args = ["-m", "pip", "install", "--no-input", "--no-user", "--only-binary=:all:", `uv==${UV_VERSION}`];
    await runStep({ title, command: join(folder, "bin", "python"), args, cwd }, context);
  };
  const key = `uv-${UV_VERSION}-${process.platform}-${process.arch}`;
  const folder = await installOnce({ label: "uv", key, programs: ["bin/uv", "bin/python"], install }, context);
  return { command: join(folder, "bin", "uv"), env: await pipSettings(folder, context) };
}

// uv reads none of pip's settings, and someone without uv has set only those.
async function pipSettings(folder: string, context: SetupContext): Promise<Record<string, string>> {
  const { env } = context;
  const step = { title: "Reading pip's settings", command: join(folder, "bin", "python"), cwd: folder };
  const lines = await runStep({ ...step, args: ["-m", "pip", "config", "list"], timeoutMs: MAX_PROBE_MS }, context);
  const setting = (name: string) =>
    [":env:", "install", "global"]
      .map((section) => `${section}.${name}='`)
      .map((start) => lines.find((line) => line.startsWith(start))?.slice(start.length, -1))
      .find(Boolean);
  const index = env.UV_DEFAULT_INDEX || env.UV_INDEX_URL ? undefined : setting("index-url");
  const certificate = env.SSL_CERT_FILE ? undefined : setting("cert");
  return { ...(index && { UV_DEFAULT_INDEX: index }), ...(certificate && { SSL_CERT_FILE: certificate }) };
}

/** Makes a fresh Python environment at `venv`, and installs into it what `args` name. */
export async function uvInstall(
  uv: Uv,
  { title, venv, python, args, cwd }: { title: string; venv: string; python: string; args: string[]; cwd: string },
  context: SetupContext,
): Promise<void> {
  const create = ["venv", "--no-project", "--python", python, venv];
  await runStep({ ...uv, title: `Finding Python ${python}`, args: create, cwd }, context);

  // uv names each large package with its size as it starts on it, and again when it has it.
  const task = context.reporter.task(`${title}, downloaded`, { total: null, unit: "bytes" });
  const sizes = new Map<string, number>();
  let doneBytes = 0;
  const onLine = (line: string) => {
    const [, name, amount, unit = ""] = /^\s*Download(?:ing|ed) (\S+)(?: \(([\d.]+)(\w+)\))?$/.exec(line) ?? [];
    if (name === undefined) return;
    if (amount) sizes.set(name, Number(amount) * (UNIT_BYTES.get(unit) ?? 1));
    else doneBytes += sizes.get(name) ?? 0;
    task.advance(doneBytes);
  };
  try {
    const install = ["pip", "install", "--python", join(venv, "bin", "python"), ...args];
    await runStep({ ...uv, title, args: install, cwd, onLine }, context);
  } finally {
    task.finish();
  }
}
