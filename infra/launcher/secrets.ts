import { randomBytes } from "node:crypto";
import { join } from "node:path";
import { Failure } from "../../schema/failure.ts";
import { DataFile, readDataFile, writeDataFile } from "./data-dir.ts";

const SECRET_BYTES = 32;

export const SECRET_NAMES = ["LANEWAY_ADMIN_KEY", "LANEWAY_SECRET_KEY"] as const;
export type SecretName = (typeof SECRET_NAMES)[number];

const FILES: Record<SecretName, string> = {
  LANEWAY_ADMIN_KEY: DataFile.adminKey,
  LANEWAY_SECRET_KEY: DataFile.secretKey,
};

export interface Secret {
  value: string;
  /** A variable's name or a file's path. */
  source: string;
  isNew: boolean;
}

export function generateSecret(name: SecretName): string {
  return (name === "LANEWAY_ADMIN_KEY" ? "lw_admin_" : "") + randomBytes(SECRET_BYTES).toString("hex");
}

/** The environment's secret, which is never stored; else the data folder's, generated on first use. */
export function ensureSecret(name: SecretName, dataDir: string, env: NodeJS.ProcessEnv): Secret {
  const given = env[name];
  if (given) return { value: given, source: name, isNew: false };
  const kept = readDataFile(dataDir, FILES[name]);
  const value = kept ?? generateSecret(name);
  if (kept === undefined) writeDataFile(dataDir, FILES[name], value);
  return { value, source: join(dataDir, FILES[name]), isNew: kept === undefined };
}

/** A key that cannot travel in an Authorization header would lock everyone out. */
export function checkBearerKey(key: string, source: string): void {
  if (!/^[\x21-\x7e]{1,512}$/.test(key)) {
    throw new Failure(`The key in ${source} must be 1 to 512 printable ASCII characters, with no spaces.`);
  }
}
