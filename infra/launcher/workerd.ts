import { readFileSync, rmSync, writeFileSync } from "node:fs";
import { createRequire } from "node:module";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { z } from "zod";
import { ProcessGroup, type Reporter } from "../../agent/index.ts";
import { Failure, messageOf } from "../../schema/failure.ts";
import { builtConfig, type Placement, workerdConfig } from "./workerd-config.ts";
import { isHangUpNoise } from "./workerd-noise.ts";

const START_TIMEOUT_MS = 60_000;
/** On SIGTERM workerd waits for its connections, which the front has closed by then. */
const STOP_GRACE_MS = 1000;
const MAX_RESTARTS = 3;
const RESTART_WINDOW_MS = 60_000;
const MAX_START_LINES = 5;
const CONFIG_FILE = "workerd.capnp";

export interface WorkerdOptions extends Omit<Placement, "assetsDir"> {
  /** A private folder for the config, which holds secrets. */
  runDir: string;
  socketPath: string;
  /** On loopback. */
  inspectPort: number | undefined;
  reporter: Reporter;
}

/** Runs the built Worker on workerd, and starts it again when it dies. The owner must call `stop`. */
export class Workerd {
  readonly #options: WorkerdOptions;
  /** Read once, so that a restart never picks up a newer build than the launcher's. */
  readonly #files: Map<string, string>;
  #group: ProcessGroup | undefined;
  #stopping = false;

  constructor(options: WorkerdOptions) {
    this.#options = options;
    const config = builtConfig.parse(JSON.parse(readBuilt("wrangler.json")));
    this.#files = new Map([
      [
        CONFIG_FILE,
        workerdConfig(config, { ...options, assetsDir: fileURLToPath(new URL("assets", import.meta.url)) }),
      ],
      [config.main, readBuilt(config.main)],
    ]);
  }

  /** Resolves once it listens. */
  async start(): Promise<void> {
    const { runDir, socketPath } = this.#options;
    rmSync(socketPath, { force: true });
    for (const [name, text] of this.#files) writeFileSync(join(runDir, name), text, { mode: 0o600 });
    try {
      await this.#spawn();
    } finally {
      for (const name of this.#files.keys()) rmSync(join(runDir, name), { force: true });
    }
  }

  /** Follows `start`. Resolves after `stop`, and rejects when workerd keeps dying. */
  async supervise(): Promise<void> {
    let deathsAtMs: number[] = [];
    while (this.#group) {
      const { description } = await this.#group.exited;
      await this.#group.stop(0);
      if (this.#stopping) return;
      const nowMs = performance.now();
      deathsAtMs = [...deathsAtMs.filter((atMs) => nowMs - atMs < RESTART_WINDOW_MS), nowMs];
      if (deathsAtMs.length > MAX_RESTARTS) {
        throw new Failure(`workerd ${description}, and has died ${deathsAtMs.length} times in a minute. Giving up.`);
      }
      this.#options.reporter.warn(`workerd ${description}. Starting it again; requests in progress are lost.`);
      await this.start();
      this.#options.reporter.info("The edge is back.");
    }
  }

  pause(): void {
    this.#signal("SIGSTOP");
  }

  resume(): void {
    this.#signal("SIGCONT");
  }

  #signal(signal: NodeJS.Signals): void {
    for (const pid of this.#group?.pids() ?? []) {
      try {
        process.kill(pid, signal);
      } catch {
        // It has just died, which `supervise` will see.
      }
    }
  }

  async stop(): Promise<void> {
    this.#stopping = true;
    await this.#group?.stop(STOP_GRACE_MS);
  }

  #spawn(): Promise<void> {
    const { runDir, socketPath, inspectPort, reporter } = this.#options;
    const inspector = inspectPort ? ["--inspector-addr", `127.0.0.1:${inspectPort}`] : [];
    let timer: NodeJS.Timeout | undefined;
    return new Promise<void>((resolve, reject) => {
      let listening = false;
      const startLines: string[] = [];
      const fail = (what: string) =>
        reject(new Failure([`The edge did not start: workerd ${what}.`, ...startLines].join(" ")));
      timer = setTimeout(fail, START_TIMEOUT_MS, `was not listening after ${START_TIMEOUT_MS / 1000} s`);
      this.#group = new ProcessGroup({
        command: workerdPath(),
        args: [
          "serve",
          "--experimental",
          CONFIG_FILE,
          "-s",
          `http=unix:${socketPath}`,
          "--control-fd",
          "1",
          ...inspector,
        ],
        // Its WORKERD_* variables would make it a member of a cluster, or delay its stop.
        env: Object.fromEntries(Object.entries(process.env).filter(([name]) => !name.startsWith("WORKERD_"))),
        cwd: runDir,
        onLine(line) {
          if (line.startsWith('{"event":"listen"')) {
            listening = true;
            resolve();
          } else if (!listening) {
            if (startLines.length < MAX_START_LINES) startLines.push(line.trim());
          } else if (line.startsWith("{")) reporter.info(line);
          else if (!isHangUpNoise(line)) reporter.info(`edge: ${line}`);
        },
      });
      this.#group.exited.then(({ description }) => fail(description));
    }).finally(() => clearTimeout(timer));
  }
}

/** The build puts these beside the bundle that this code runs from. */
function readBuilt(name: string): string {
  try {
    return readFileSync(new URL(name, import.meta.url), "utf8");
  } catch (error) {
    throw new Failure(`Laneway's build is incomplete (${messageOf(error)}). Install it again, or run npm run build.`);
  }
}

// Loaded only now, so that a host on a platform without workerd can still run the agent.
function workerdPath(): string {
  try {
    return z.object({ default: z.string() }).parse(createRequire(import.meta.url)("workerd")).default;
  } catch (error) {
    const [reason] = messageOf(error).trim().split("\n");
    throw new Failure(
      `The edge needs the workerd package. Install Laneway again, with optional dependencies. ${reason}`,
    );
  }
}
