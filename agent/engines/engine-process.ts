import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { type AddressInfo, createServer } from "node:net";
import { setTimeout as delay } from "node:timers/promises";
import { Failure, messageOf } from "../../schema/failure.ts";
import type { FailureKind } from "../../schema/host-report.ts";
import { pinnedEnv } from "../devices/pinned-env.ts";
import type { Endpoint, Traits } from "../lanes/admission.ts";
import { childEnv } from "../process/child-env.ts";
import { ProcessGroup } from "../process/process-group.ts";
import { Diagnosis } from "./diagnosis.ts";
import type { Instance, Placement, Reading } from "./engine.ts";
import { EngineClient } from "./engine-client.ts";
import { EngineLog } from "./engine-log.ts";
import type { LogPatterns } from "./log-patterns.ts";
import { secretsIn } from "./log-privacy.ts";

const LOOPBACK = "127.0.0.1";
const STOP_GRACE_MS = 15_000;
const KEY_BYTES = 24;
const LAST_WORDS_MS = 600;
/** Polls slow down as a load goes on, adding at most a twentieth to it. */
const READY_POLL = { minMs: 10, maxMs: 500, shareOfElapsed: 0.05 };

/** How to talk to one kind of engine. */
export interface Protocol {
  program: string;
  /** `/health` unless given. */
  healthPath?: string | undefined;
  /** The owner chose the program, so nothing is known of how it streams. */
  foreign?: boolean;
  log: LogPatterns;
  /** The number of requests that there is room for, if this line of the log gives it. */
  room?(line: string): number | undefined;
  /** Asks an engine that has just become ready about its ways. Never fails. */
  traits(client: EngineClient, model: string): Promise<Traits>;
  read(client: EngineClient): Promise<Reading>;
  sleep?(client: EngineClient, signal: AbortSignal): Promise<boolean>;
  wake?(client: EngineClient, signal: AbortSignal): Promise<void>;
}

export interface Launch {
  command: string;
  cwd?: string | undefined;
  /** The arguments and the environment that make it listen on loopback at this port. */
  invocation(access: { port: number; key: string }): { args: string[]; env: NodeJS.ProcessEnv };
  /** The name by which the engine knows the model. */
  model: string;
  logPath: string;
  /** Whether the log may hold what the engine prints of requests. */
  fullLog: boolean;
}

/** For the engines that take `--host` and `--port`, and their key from a variable. */
export function withAddressFlags(args: string[], env: NodeJS.ProcessEnv, keyVariable: string): Launch["invocation"] {
  return ({ port, key }) => ({
    args: [...args, "--host", LOOPBACK, "--port", String(port)],
    env: { ...env, [keyVariable]: key },
  });
}

/** An engine that this agent runs: on loopback, with a key that only this agent knows. */
export class EngineProcess implements Instance {
  readonly endpoint: Endpoint;
  readonly ended: Promise<Diagnosis>;
  room?: number;
  readonly #protocol: Protocol;
  readonly #client: EngineClient;
  readonly #group: ProcessGroup;
  readonly #log: EngineLog;
  #cause: Diagnosis | null = null;

  static async start(protocol: Protocol, launch: Launch, placement: Placement): Promise<Instance> {
    return new EngineProcess(protocol, launch, await freePort(), placement);
  }

  private constructor(protocol: Protocol, launch: Launch, port: number, { devices, recordFolder }: Placement) {
    const key = randomBytes(KEY_BYTES).toString("hex");
    const headers = { authorization: `Bearer ${key}` };
    const { args, env } = launch.invocation({ port, key });
    this.#protocol = protocol;
    this.#client = new EngineClient(`http://${LOOPBACK}:${port}`, headers);
    this.endpoint = {
      dispatcher: this.#client.dispatcher,
      basePath: "/v1",
      headers,
      model: launch.model,
      managed: !protocol.foreign,
    };
    this.#group = new ProcessGroup({
      command: launch.command,
      args,
      cwd: launch.cwd,
      env: pinnedEnv(childEnv(env), devices),
      recordFolder,
      onLine: (line) => {
        this.#log.add(line);
        this.room ??= protocol.room?.(line);
      },
    });
    const secrets = [key, ...secretsIn(args, env)];
    this.#log = new EngineLog({ path: launch.logPath, patterns: protocol.log, secrets, full: launch.fullLog });
    this.#log.note([launch.command, ...args].join(" "));
    this.ended = this.#group.exited.then(({ description }) => {
      this.#log.note(`${protocol.program} ${description}`);
      this.#cause = this.#log.diagnose(`${protocol.program} ${description}`);
      return this.#cause;
    });
  }

  diagnose(what: string, kind?: FailureKind): Diagnosis {
    return kind ? new Diagnosis(kind, what, this.#log.recent) : this.#log.diagnose(what);
  }

  pids(): number[] {
    return this.#group.pids();
  }

  async ready(signal: AbortSignal): Promise<void> {
    const startedMs = performance.now();
    while ((await this.#healthStatus(signal)) !== 200) {
      const { minMs, maxMs, shareOfElapsed } = READY_POLL;
      await delay(Math.min(maxMs, Math.max(minMs, (performance.now() - startedMs) * shareOfElapsed)));
      signal.throwIfAborted();
      if (this.#cause !== null) throw this.#cause;
    }
    this.endpoint.traits = await this.#protocol.traits(this.#client, this.endpoint.model);
    signal.throwIfAborted();
    this.#log.serving();
  }

  async health(): Promise<"well" | "dead" | null> {
    const status = await this.#healthStatus();
    if (status === undefined) return null;
    return status === 503 ? "dead" : "well";
  }

  read(): Promise<Reading> {
    return this.#protocol.read(this.#client);
  }

  hasStreamed(): boolean {
    return this.#client.hasStreamed();
  }

  heldBack(): number {
    return this.#client.heldBack();
  }

  async sleep(signal: AbortSignal): Promise<boolean> {
    return (await this.#explained(this.#protocol.sleep?.(this.#client, signal))) ?? false;
  }

  async wake(signal: AbortSignal): Promise<void> {
    await this.#explained(this.#protocol.wake?.(this.#client, signal));
  }

  disconnect(): void {
    this.#client.close();
  }

  async stop(): Promise<void> {
    // An engine waits for its open connections before it exits.
    this.disconnect();
    // Workers that have lost their server have nothing to finish.
    await this.#group.stop(this.#cause === null ? STOP_GRACE_MS : 0);
    // Its last lines come after its exit. One that could not be killed is not waited for.
    await Promise.race([this.ended, delay(LAST_WORDS_MS, null, { ref: false })]);
    this.#log.close();
  }

  async #healthStatus(signal?: AbortSignal): Promise<number | undefined> {
    return (await this.#client.probe(this.#protocol.healthPath ?? "/health", signal))?.status;
  }

  /** A broken connection says less than the engine's last words. */
  async #explained<T>(call: Promise<T> | undefined): Promise<T | undefined> {
    try {
      return await call;
    } catch (error) {
      const ended = error instanceof Failure ? null : await Promise.race([this.ended, delay(LAST_WORDS_MS, null)]);
      throw ended ?? this.#log.diagnose(messageOf(error));
    }
  }
}

async function freePort(): Promise<number> {
  const server = createServer().listen(0, LOOPBACK);
  await once(server, "listening");
  const { port } = server.address() as AddressInfo;
  await once(server.close(), "close");
  return port;
}
