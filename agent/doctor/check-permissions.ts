import { accessSync, constants, existsSync, statSync } from "node:fs";
import { dirname, join } from "node:path";
import { shellWord } from "../../schema/install.ts";
import { type Finding, failed, ok, warning } from "./finding.ts";

const CHECK = "permissions";
const ANY_BY_OTHERS = 0o077;
const WRITE_BY_ALL = 0o002;

export interface Places {
  dataDir: string;
  cacheDir: string;
  configFile: string | undefined;
  /** The installed agent's environment, which may hold a proxy's password or a hub token. */
  settingsFile: string | undefined;
}

export function checkPermissions({ dataDir, cacheDir, configFile, settingsFile }: Places): Finding[] {
  const findings = [
    checkWritable(dataDir, "--data-dir"),
    checkWritable(cacheDir, "LANEWAY_CACHE_DIR"),
    ...[join(dataDir, "credential.json"), settingsFile].map((path) => {
      if (!hasMode(path, ANY_BY_OTHERS)) return null;
      return failed(CHECK, `${path} holds secrets, and is open to other users`, `chmod 600 ${shellWord(path)}`);
    }),
    // The config names commands, and the cache holds engines: whoever can write either can run code as this user.
    ...[configFile, dataDir, cacheDir].map((path) => {
      if (!hasMode(path, WRITE_BY_ALL)) return null;
      return warning(CHECK, `every user of this machine can change ${path}`, `chmod go-w ${shellWord(path)}`);
    }),
  ].filter((finding) => finding !== null);
  return findings.length > 0 ? findings : [ok(CHECK, "folders can be written, and secrets are private")];
}

/** A folder that is not there yet will be made in its nearest ancestor. */
function checkWritable(folder: string, setting: string): Finding | null {
  let nearest = folder;
  while (!existsSync(nearest)) nearest = dirname(nearest);
  try {
    accessSync(nearest, constants.W_OK | constants.X_OK);
    if (statSync(nearest).isDirectory()) return null;
  } catch {
    // Told of below.
  }
  const advice = `Make ${nearest} a folder of this user's, or name another with ${setting}.`;
  return failed(CHECK, `this user cannot write in ${folder}`, advice);
}

function hasMode(path: string | undefined, bits: number): path is string {
  return path !== undefined && existsSync(path) && (statSync(path).mode & bits) !== 0;
}
