import { mkdir, readdir } from "node:fs/promises";
import { join } from "node:path";
import { z } from "zod";
import { messageOf } from "../../schema/failure.ts";
import { engineVersion, type InstallableEngine, type IntentOutcome } from "../../schema/host-care.ts";
import { readReceipt, writeReceipt } from "../models/receipt.ts";
import type { SetupContext } from "../setup-context.ts";
import { type EngineProgram, ensureEngine, installEngine, ownVersion } from "./ensure-engine.ts";
import { type Accelerator, removeFolder } from "./install-once.ts";

const kept = z.object({ proven: engineVersion.nullable() });

export interface ChoiceContext extends SetupContext {
  dataDir: string;
  accelerator(): Accelerator;
  onChange(): void;
}

/** A version that an admin asked for, and that has not yet started a lane. */
interface Candidate {
  version: string;
  abandon: AbortController;
  program: EngineProgram | null;
  error: string | null;
}

interface Started {
  ended: Promise<unknown>;
}

/**
 * Which version of one engine the next load runs. An admin's version is installed beside the one in use, and takes its
 * place only once it has started a lane.
 *
 * Admins' versions are kept in the data folder, not in the shared cache, so that this agent alone can say which are
 * no longer needed.
 */
export class EngineChoice {
  readonly #engine: InstallableEngine;
  readonly #context: ChoiceContext;
  readonly #folder: string;
  /** The version of each engine that is starting or running. */
  readonly #leases = new Set<{ version: string | null }>();
  #proven: string | null = null;
  #candidate: Candidate | null = null;
  /** Installs, removals and saves take turns. */
  #work: Promise<void> = Promise.resolve();

  constructor(engine: InstallableEngine, context: ChoiceContext) {
    this.#engine = engine;
    this.#context = context;
    this.#folder = join(context.dataDir, "engines", engine);
  }

  async load(): Promise<void> {
    this.#proven = (await readReceipt(`${this.#folder}.json`, kept))?.proven ?? null;
  }

  /** The admin's version that has proven itself, if any. */
  get proven(): string | null {
    return this.#proven;
  }

  /** What the next load runs. Null is a program on PATH. */
  get version(): string | null {
    return this.#untried?.version ?? this.#proven ?? ownVersion(this.#engine, this.#context.env);
  }

  get outcome(): Pick<IntentOutcome, "state" | "detail"> {
    const candidate = this.#candidate;
    if (!candidate) return { state: "done", detail: null };
    if (candidate.error !== null) return { state: "failed", detail: candidate.error };
    if (candidate.program) return { state: "done", detail: "Installed. The next load will be its first start." };
    return { state: "working", detail: `Installing ${candidate.version}` };
  }

  /** Null goes back to the host's own. `retry` gives a version that failed another chance. */
  want(version: string | null, retry: boolean): void {
    const before = this.#candidate;
    if (version === (before?.version ?? this.#proven) && !(retry && before?.error)) return;
    before?.abandon.abort();
    this.#candidate = null;
    if (version === null) this.#adopt(null);
    else if (version !== this.#proven) {
      const candidate = { version, abandon: new AbortController(), program: null, error: null };
      this.#candidate = candidate;
      this.#work = this.#work.then(() => this.#install(candidate));
    }
  }

  /** The program in use, installed first if need be. */
  program(signal: AbortSignal): Promise<EngineProgram> {
    if (this.#proven !== null) return this.#fetch(this.#proven, signal);
    return ensureEngine(this.#engine, this.#context.accelerator(), { ...this.#context, signal });
  }

  /** Starts a lane. A new version is blamed only if the old one then starts the same lane. */
  async start(signal: AbortSignal, attempt: (program: EngineProgram) => Promise<Started>): Promise<void> {
    const candidate = this.#untried;
    let cause = "";
    if (candidate?.program) {
      const { version, program } = candidate;
      try {
        await this.#lease(version, () => attempt(program));
        if (candidate === this.#candidate) this.#adopt(version);
        return;
      } catch (error) {
        if (signal.aborted) throw error;
        cause = messageOf(error);
      }
    }
    await this.#lease(this.#proven, async () => attempt(await this.program(signal)));
    if (candidate && candidate === this.#untried)
      this.#fail(candidate, `could not start a model that the old version starts: ${cause}`);
  }

  /** After the context's signal has aborted. */
  async close(): Promise<void> {
    await this.#work;
  }

  get #untried(): Candidate | null {
    return this.#candidate?.program && this.#candidate.error === null ? this.#candidate : null;
  }

  async #lease(version: string | null, start: () => Promise<Started>): Promise<void> {
    const lease = { version };
    this.#leases.add(lease);
    try {
      void (await start()).ended.then(() => this.#leases.delete(lease));
    } catch (error) {
      this.#leases.delete(lease);
      throw error;
    }
  }

  async #install(candidate: Candidate): Promise<void> {
    const signal = AbortSignal.any([this.#context.signal, candidate.abandon.signal]);
    try {
      signal.throwIfAborted();
      await this.#prune();
      candidate.program = await this.#fetch(candidate.version, signal);
      this.#context.onChange();
    } catch (error) {
      if (!signal.aborted) this.#fail(candidate, `could not be installed: ${messageOf(error)}`);
    }
  }

  #fetch(version: string, signal: AbortSignal): Promise<EngineProgram> {
    const edition = { version, parent: join(this.#folder, version) };
    return installEngine(this.#engine, this.#context.accelerator(), { ...this.#context, signal }, edition);
  }

  #fail(candidate: Candidate, why: string): void {
    candidate.error = `${this.#engine} ${candidate.version} is not used, since it ${why}`;
    this.#context.reporter.warn(candidate.error);
    this.#context.onChange();
  }

  #adopt(proven: string | null): void {
    this.#proven = proven;
    this.#candidate = null;
    this.#context.onChange();
    this.#work = this.#work
      .then(async () => {
        await mkdir(this.#folder, { recursive: true, mode: 0o700 });
        await writeReceipt(`${this.#folder}.json`, { proven });
        await this.#prune();
      })
      .catch((error: unknown) => this.#context.reporter.warn(`Cannot update ${this.#folder}: ${messageOf(error)}`));
  }

  async #prune(): Promise<void> {
    for (const version of await readdir(this.#folder).catch(() => [])) {
      const needed = [this.#proven, this.#candidate?.version, ...[...this.#leases].map((lease) => lease.version)];
      if (!needed.includes(version)) await removeFolder(join(this.#folder, version));
    }
  }
}
