import { existsSync, mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { delimiter, join } from "node:path";
import { installation } from "../../infra/host/installation.ts";
import { installStandIns } from "../stand-ins/install-stand-ins.ts";
import { finishLaneway, type Run, type RunOptions, runLaneway, USER_PATH } from "./run-laneway.ts";

/** A lender's machine: an empty home folder, stand-in engines, and stand-ins that hide the real service managers. */
export class HostHome {
  readonly place;
  readonly standIns;
  readonly env: NodeJS.ProcessEnv;
  readonly #folder: string;

  constructor(folder: string, env: NodeJS.ProcessEnv = {}) {
    this.#folder = folder;
    this.place = installation(join(folder, "it's my home"));
    mkdirSync(this.place.home, { recursive: true });
    this.standIns = installStandIns(folder);
    for (const program of ["systemctl", "loginctl", "launchctl"]) this.standIn(program, "");
    const unset = { XDG_CACHE_HOME: undefined, XDG_CONFIG_HOME: undefined, XDG_DATA_HOME: undefined };
    this.env = { HOME: this.place.home, PATH: [join(folder, "bin"), USER_PATH].join(delimiter), ...unset, ...env };
  }

  /** A program that notes its call, and then runs `script`. */
  standIn(program: string, script: string): void {
    const text = `#!/bin/sh\necho "${program} $*" >> '${this.#folder}/calls'\n${script}\n`;
    writeFileSync(join(this.#folder, "bin", program), text, { mode: 0o755 });
  }

  calls(): string[] {
    const file = join(this.#folder, "calls");
    return existsSync(file) ? readFileSync(file, "utf8").trim().split("\n") : [];
  }

  paste(line: string, env: NodeJS.ProcessEnv = {}): ReturnType<typeof finishLaneway> {
    return finishLaneway([line], this.#inShell("-c", env));
  }

  /** The installed command. */
  start(args: string[], env: NodeJS.ProcessEnv = {}): Run {
    return runLaneway(args, this.#inShell(this.place.command, env));
  }

  finish(args: string[], env: NodeJS.ProcessEnv = {}): ReturnType<typeof finishLaneway> {
    return finishLaneway(args, this.#inShell(this.place.command, env));
  }

  #inShell(bin: string, env: NodeJS.ProcessEnv): RunOptions {
    return { node: "/bin/sh", bin, env: { ...this.env, ...env } };
  }
}
