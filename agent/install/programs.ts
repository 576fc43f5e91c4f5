import { accessSync, constants, statSync } from "node:fs";
import { delimiter, isAbsolute, join } from "node:path";
import { Failure } from "../../schema/failure.ts";

export interface Prerequisite {
  name: string;
  /** Any one of these will do. */
  commands: string[];
  packages: { apt: string; dnf: string; mac: string };
}

const XCODE = "xcode-select --install";

export const GIT: Prerequisite = { name: "git", commands: ["git"], packages: { apt: "git", dnf: "git", mac: XCODE } };
export const NPM: Prerequisite = {
  name: "npm",
  commands: ["npm"],
  packages: { apt: "npm", dnf: "npm", mac: "brew install node" },
};
export const CMAKE: Prerequisite = {
  name: "cmake",
  commands: ["cmake"],
  packages: { apt: "cmake", dnf: "cmake", mac: "brew install cmake" },
};
export const MAKE: Prerequisite = {
  name: "make",
  commands: ["make", "ninja"],
  packages: { apt: "build-essential", dnf: "make", mac: XCODE },
};
export const COMPILER: Prerequisite = {
  name: "a C++ compiler",
  commands: ["c++", "g++", "clang++"],
  packages: { apt: "build-essential", dnf: "gcc-c++", mac: XCODE },
};
export const PYTHON: Prerequisite = {
  name: "Python 3 with venv (or uv)",
  commands: ["python3", "python"],
  packages: { apt: "python3 python3-venv", dnf: "python3", mac: "brew install uv" },
};

export function isProgram(path: string): boolean {
  try {
    accessSync(path, constants.X_OK);
    return statSync(path).isFile();
  } catch {
    return false;
  }
}

/** The first of `commands` on PATH. Relative entries are skipped, so that the working folder cannot supply one. */
export function findProgram(commands: string[], env: NodeJS.ProcessEnv): string | undefined {
  const folders = (env.PATH ?? "").split(delimiter).filter((folder) => isAbsolute(folder));
  return commands
    .flatMap((command) => (isAbsolute(command) ? command : folders.map((folder) => join(folder, command))))
    .find(isProgram);
}

/** Names all that is missing at once. `purpose` is such as "Building llama.cpp". */
export function requirePrograms(purpose: string, needs: Prerequisite[], env: NodeJS.ProcessEnv): void {
  const missing = needs.filter(({ commands }) => !findProgram(commands, env));
  if (missing.length > 0) throw missingPrograms(purpose, missing, env);
}

export function missingPrograms(purpose: string, missing: Prerequisite[], env: NodeJS.ProcessEnv): Failure {
  const manager = process.platform === "darwin" ? "mac" : findProgram(["dnf"], env) ? "dnf" : "apt";
  const items = [...new Set(missing.map(({ packages }) => packages[manager]))];
  const command = manager === "mac" ? items.join("; ") : `sudo ${manager} install ${items.join(" ")}`;
  const names = new Intl.ListFormat("en-GB").format(missing.map(({ name }) => name));
  return new Failure(`${purpose} needs ${names}, which this machine lacks; install with: ${command}`);
}
