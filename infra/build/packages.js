import { spawnSync } from "node:child_process";
import { existsSync, readFileSync } from "node:fs";
import { inCheckout, ROOT } from "./checkout.js";

export const NESTED_VARIABLE = "LANEWAY_BOOTSTRAPPING";

/** Whether node_modules holds what the lock file names. File times would not do: every git checkout changes them. */
export function isInstalled() {
  // npm writes this file last, so an interrupted install lacks it.
  if (!existsSync(inCheckout("node_modules/.package-lock.json"))) return false;
  /** @type {{ packages: Record<string, { version?: string, optional?: boolean }> }} */
  const lock = JSON.parse(readFileSync(inCheckout("package-lock.json"), "utf8"));
  return Object.entries(lock.packages).every(
    ([folder, { version, optional }]) => folder === "" || optional || installedVersion(folder) === version,
  );
}

/**
 * @param {string} folder
 * @returns {string | undefined}
 */
function installedVersion(folder) {
  try {
    return JSON.parse(readFileSync(inCheckout(folder, "package.json"), "utf8")).version;
  } catch {
    return undefined;
  }
}

export function installPackages() {
  console.error("Installing Laneway's packages with npm ci.");
  // The npm that runs us hands down its settings, such as those of `install --global` or `pack --dry-run`.
  const here = ["--global=false", "--location=project", `--prefix=${ROOT}`, "--dry-run=false", "--json=false"];
  // On Node 20, npm would warn of every tool that wants a later one. They run on the Node among these packages.
  const quiet = ["--loglevel=error", "--no-audit", "--no-fund"];
  const { status, error } = spawnSync("npm", ["ci", "--include=dev", "--prefer-offline", ...here, ...quiet], {
    cwd: ROOT,
    env: { ...process.env, [NESTED_VARIABLE]: "1" },
    // Standard output belongs to the caller: scripts read the tarball's name from `npm pack`.
    stdio: ["ignore", process.stderr, process.stderr],
  });
  if (status !== 0) throw new Error(`npm ci failed${error ? `: ${error.message}` : "; its reason is above"}.`);
}
