import { mkdirSync, readFileSync, renameSync, writeFileSync } from "node:fs";
import { homedir } from "node:os";
import { dirname, join } from "node:path";
import { Failure, messageOf } from "../../schema/failure.ts";
import { errorCode } from "../launcher/data-dir.ts";

export const LAUNCHER_IN_HOME = ".local/lib/laneway/laneway";

/** Where the install script puts things. All of it is under the home folder. */
export interface Installation {
  home: string;
  bundle: string;
  /** Runs the bundle with the settings. */
  launcher: string;
  /** A link to the launcher, for the PATH. */
  command: string;
  settings: string;
  config: string;
  dataDir: string;
}

export function installation(home = homedir()): Installation {
  return {
    home,
    bundle: join(home, ".local/lib/laneway/laneway.mjs"),
    launcher: join(home, LAUNCHER_IN_HOME),
    command: join(home, ".local/bin/laneway"),
    settings: join(home, ".config/laneway/agent.env"),
    config: join(home, ".config/laneway/host.yaml"),
    dataDir: join(home, ".local/share/laneway/agent"),
  };
}

/** Whole or not at all, so that a service which starts meanwhile finds the old file or the new. */
export function replaceFile(path: string, content: string | Buffer, mode = 0o600): void {
  const draft = `${path}.draft`;
  try {
    mkdirSync(dirname(path), { recursive: true, mode: 0o700 });
    writeFileSync(draft, content, { mode, flush: true });
    renameSync(draft, path);
  } catch (error) {
    throw new Failure(`Cannot write ${path} (${messageOf(error)}).`);
  }
}

export function readIfThere(path: string): string | undefined {
  try {
    return readFileSync(path, "utf8");
  } catch (error) {
    if (errorCode(error) === "ENOENT") return undefined;
    throw new Failure(`Cannot read ${path} (${messageOf(error)}).`);
  }
}
