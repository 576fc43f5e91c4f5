import { execFileSync, spawn } from "node:child_process";
import { EventEmitter } from "node:events";
import { mkdtempSync, readFileSync, rmSync } from "node:fs";
import { createServer } from "node:http";
import type { AddressInfo } from "node:net";
import { tmpdir } from "node:os";
import { delimiter, join } from "node:path";
import { fileURLToPath } from "node:url";

export const CHECKOUT = fileURLToPath(new URL("../..", import.meta.url));
export const LANEWAY_BIN = join(CHECKOUT, "dist/laneway.js");

/** Without the checkout's tools. */
export const USER_PATH = (process.env.PATH ?? "")
  .split(delimiter)
  .filter((folder) => !folder.includes("node_modules"))
  .join(delimiter);
/** The tests run on a newer Node, but the command must work on the machine's own. */
export const USER_NODE = execFileSync("node", ["-p", "process.execPath"], { env: { ...process.env, PATH: USER_PATH } })
  .toString()
  .trim();

const MAX_OUTPUT_CHARS = 4_000_000;
/** Settings of whoever runs the tests, which could point a test at a real edge, hub or cache. */
const NOT_INHERITED = /^(LANEWAY_|HF_|XDG_|npm_|INIT_CWD$)|_proxy$/i;

export interface RunOptions {
  /** Laid over the isolated environment. `undefined` removes a variable. */
  env?: NodeJS.ProcessEnv;
  /** By default, the temporary home. */
  cwd?: string;
  bin?: string;
  node?: string;
}

export interface Run {
  pid: number;
  /** The temporary folder that stands in for the user's home. `stop` removes it. */
  home: string;
  /** Standard output and error so far, interleaved. */
  output(): string;
  stdout(): string;
  stderr(): string;
  /** Rejects with the output if the process ends first. */
  waitFor(pattern: RegExp): Promise<RegExpExecArray>;
  /** The exit code, or null after a death by signal. */
  exited: Promise<number | null>;
  /** By default as Ctrl-C does, at once. SIGTERM lets running requests finish. */
  stop(signal?: NodeJS.Signals): Promise<number | null>;
}

export interface RunningEdge extends Run {
  url: string;
  adminKey: string;
  dataDir: string;
}

/** A hub and release mirror that has nothing, so that no test reaches a real one by default. */
const emptyMirrorUrl = await new Promise<string>((resolve) => {
  const server = createServer((_request, response) => response.writeHead(404, { connection: "close" }).end());
  server.unref().listen(0, "127.0.0.1", () => resolve(`http://127.0.0.1:${(server.address() as AddressInfo).port}`));
});

/** What to undo if the tests end without having stopped a run. */
const leftovers = new Set<() => void>();
process.once("exit", () => {
  for (const undo of leftovers) undo();
});

function isolatedEnv(home: string): NodeJS.ProcessEnv {
  return {
    ...Object.fromEntries(Object.entries(process.env).filter(([name]) => !NOT_INHERITED.test(name))),
    HOME: home,
    XDG_CACHE_HOME: join(home, ".cache"),
    XDG_CONFIG_HOME: join(home, ".config"),
    XDG_DATA_HOME: join(home, ".local/share"),
    HF_ENDPOINT: emptyMirrorUrl,
    LANEWAY_LLAMA_CPP_MIRROR: emptyMirrorUrl,
    LANEWAY_VLLM_MIRROR: emptyMirrorUrl,
  };
}

/** Runs the built `laneway` command as a real process, cut off from the user's folders and from the network. */
export function runLaneway(args: string[], options: RunOptions = {}): Run {
  const home = mkdtempSync(join(tmpdir(), "laneway-home-"));
  const child = spawn(options.node ?? USER_NODE, [options.bin ?? LANEWAY_BIN, ...args], {
    cwd: options.cwd ?? home,
    env: { ...isolatedEnv(home), ...options.env },
    stdio: ["ignore", "pipe", "pipe"],
  });
  const text = { output: "", stdout: "", stderr: "" };
  const changes = new EventEmitter().setMaxListeners(0);
  const record = (stream: "stdout" | "stderr", chunk: string) => {
    for (const name of ["output", stream] as const) text[name] = (text[name] + chunk).slice(-MAX_OUTPUT_CHARS);
    changes.emit("output");
  };
  child.stdout.setEncoding("utf8").on("data", (chunk) => record("stdout", chunk));
  child.stderr.setEncoding("utf8").on("data", (chunk) => record("stderr", chunk));
  child.once("error", (error) => record("stderr", error.message));
  const exited = new Promise<number | null>((resolve) => child.once("close", resolve));
  const discard = () => {
    leftovers.delete(discard);
    child.kill("SIGKILL");
    rmSync(home, { recursive: true, force: true, maxRetries: 3 });
  };
  leftovers.add(discard);

  return {
    pid: child.pid ?? Number.NaN,
    home,
    output: () => text.output,
    stdout: () => text.stdout,
    stderr: () => text.stderr,
    exited,
    waitFor: (pattern) =>
      new Promise((resolve, reject) => {
        const check = () => {
          const match = new RegExp(pattern).exec(text.output);
          if (!match) return;
          changes.off("output", check);
          resolve(match);
        };
        changes.on("output", check);
        check();
        exited.then((code) => reject(new Error(`laneway exited with ${code} before ${pattern}:\n${text.output}`)));
      }),
    async stop(signal = "SIGINT") {
      child.kill(signal);
      const code = await exited;
      discard();
      return code;
    },
  };
}

/** Runs a command to its end. */
export async function finishLaneway(args: string[], options?: RunOptions) {
  const run = runLaneway(args, options);
  await run.exited;
  return { code: await run.stop(), stdout: run.stdout(), stderr: run.stderr() };
}

/** Waits for the banner of `laneway up` or `laneway serve`. */
export async function whenListening(run: Run, keyFromEnv?: string): Promise<RunningEdge> {
  const [, url = "", dataDir = ""] = await run.waitFor(/listening on (http\S+)[\s\S]*?Data folder: +(.+)\n/);
  return { ...run, url, dataDir, adminKey: keyFromEnv || readFileSync(join(dataDir, "admin-key"), "utf8").trim() };
}

/** `laneway serve` on a free port. To restart an edge, give it a `dataDir`: the default one goes with `stop`. */
export function startEdge(options: RunOptions & { dataDir?: string; port?: number } = {}): Promise<RunningEdge> {
  const { dataDir, port = 0, env } = options;
  const args = ["serve", "--port", String(port), ...(dataDir ? ["--data-dir", dataDir] : [])];
  return whenListening(runLaneway(args, options), env?.LANEWAY_ADMIN_KEY);
}
