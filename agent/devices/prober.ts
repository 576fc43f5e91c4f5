import { type ChildProcess, spawn } from "node:child_process";
import type { Socket } from "node:net";
import { Failure, messageOf } from "../../schema/failure.ts";
import { findProgram } from "../install/programs.ts";
import { childEnv } from "../process/child-env.ts";
import type { SetupContext } from "../setup-context.ts";

export const PROBE_TIMEOUT_MS = 10_000;
const MAX_OUTPUT_CHARS = 1024 * 1024;

/**
 * Asks a GPU driver, which may never answer. Under a wedged driver a process cannot even be killed.
 *
 * So no question starts while an earlier one is still out. Once one has timed out nobody waits again: later ones fail
 * at once and go on in the background, until one of them is answered in time.
 */
export class Prober {
  readonly #env: NodeJS.ProcessEnv;
  readonly #signal: AbortSignal;
  readonly #timeoutMs: number;
  #isOut = false;
  #hang: Failure | null = null;

  constructor({ env, signal }: Pick<SetupContext, "env" | "signal">, timeoutMs: number) {
    this.#env = env;
    this.#signal = signal;
    this.#timeoutMs = timeoutMs;
  }

  /** The tool's output, or null if it is not installed. */
  async run(tool: string, args: string[]): Promise<string | null> {
    const program = findProgram([tool], this.#env);
    if (program === undefined) return null;
    return this.ask(tool, (givenUp) => outputOf(tool, [program, ...args], childEnv(this.#env), givenUp));
  }

  /** `question` must settle only when all that it started has ended. Callers ask one at a time. */
  async ask<T>(who: string, question: (givenUp: AbortSignal) => Promise<T>): Promise<T> {
    this.#signal.throwIfAborted();
    const hang = this.#hang;
    if (hang === null) return this.#timed(who, question);
    if (!this.#isOut) this.#timed(who, question).catch(() => {});
    throw hang;
  }

  #timed<T>(who: string, question: (givenUp: AbortSignal) => Promise<T>): Promise<T> {
    const patience = new AbortController();
    this.#isOut = true;
    return new Promise((resolve, reject) => {
      const giveUp = () => {
        this.#hang = new Failure(`${who} did not answer within ${this.#timeoutMs / 1000} s.`);
        patience.abort();
        reject(this.#hang);
      };
      const timer = setTimeout(giveUp, this.#timeoutMs);
      this.#signal.addEventListener("abort", giveUp);
      question(patience.signal)
        .finally(() => {
          clearTimeout(timer);
          this.#signal.removeEventListener("abort", giveUp);
          this.#isOut = false;
          if (!patience.signal.aborted) this.#hang = null;
        })
        .then(resolve, reject);
      patience.signal.addEventListener("abort", () => clearTimeout(timer));
    });
  }
}

function outputOf(
  tool: string,
  [program = "", ...args]: string[],
  env: NodeJS.ProcessEnv,
  givenUp: AbortSignal,
): Promise<string> {
  return new Promise((resolve, reject) => {
    // In a group of its own, since the tool may be a script around the real one.
    const child = spawn(program, args, { env, detached: true, stdio: ["ignore", "pipe", "pipe"] });
    const said = { stdout: "", stderr: "" };
    const fail = (why: string) =>
      reject(new Failure(`${tool} failed: ${why.trim().split("\n")[0]?.replace(/\.$/, "")}.`));
    child.once("error", (error) => fail(messageOf(error)));
    for (const name of ["stdout", "stderr"] as const) {
      child[name]?.setEncoding("utf8").on("data", (text: string) => {
        if (said[name].length < MAX_OUTPUT_CHARS) said[name] += text;
      });
    }
    child.once("close", (code, signal) =>
      code === 0 ? resolve(said.stdout) : fail((said.stdout + said.stderr).trim() || `it ended with ${code ?? signal}`),
    );
    givenUp.addEventListener("abort", () => abandon(child));
  });
}

/** It may outlive the signal, and must then not keep the agent from exiting. */
function abandon(child: ChildProcess): void {
  for (const handle of [child, child.stdout as Socket | null, child.stderr as Socket | null]) handle?.unref();
  try {
    if (child.pid !== undefined) process.kill(-child.pid, "SIGKILL");
  } catch {
    // It has just ended by itself.
  }
}
