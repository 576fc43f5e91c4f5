import { execFile } from "node:child_process";
import { readFileSync, renameSync, rmSync } from "node:fs";
import { promisify } from "node:util";
import { buildOf, downloadBuild, edgeBuild, type SetupContext } from "../../agent/index.ts";
import { messageOf } from "../../schema/failure.ts";
import { isExposed, upgradeLine } from "../../schema/install.ts";
import { replaceFile } from "./installation.ts";

const CHECK_INTERVAL_MS = 15 * 60_000;
const TRIAL_TIMEOUT_MS = 30_000;

/**
 * Compares the running bundle with the edge's, now and at intervals, and tells of each other build once. It replaces
 * the bundle only where the owner opted in, since a host does not trust its edge. Resolves after the first check.
 */
export async function watchForUpgrades(
  url: string,
  bundlePath: string,
  { env, reporter, signal }: SetupContext,
  onReplaced: () => void,
): Promise<void> {
  const running = buildOf(readFileSync(bundlePath));
  // Only a service comes back after the exit, and over plain HTTP anyone on the way could be the edge.
  const mayReplace = env.LANEWAY_AUTO_UPGRADE === "1" && Boolean(env.LANEWAY_SERVICE) && !isExposed(url);
  let told: string | undefined;
  const check = async () => {
    // The tunnel tells of an edge that cannot be reached.
    const offered = await edgeBuild(url, env).catch(() => null);
    if (!offered || offered === running || signal.aborted) return;
    let cause = "";
    try {
      if (mayReplace) {
        await replaceBundle(bundlePath, await downloadBuild(url, offered, env));
        reporter.info("Installed the edge's build of the agent. Restarting once running requests have ended.");
        clearInterval(timer);
        return onReplaced();
      }
    } catch (error) {
      cause = `, which could not be installed (${messageOf(error)})`;
    }
    if (told !== offered)
      reporter.warn(`The edge has another build of the agent${cause}. To upgrade: ${upgradeLine(url)}`);
    told = offered;
  };
  const timer = setInterval(check, CHECK_INTERVAL_MS).unref();
  await check();
}

/** A build that cannot start on this machine would leave nothing to fetch the next one. */
async function replaceBundle(path: string, bundle: Buffer): Promise<void> {
  const trial = path.replace(/\.mjs$/, ".new.mjs");
  replaceFile(trial, bundle);
  try {
    await promisify(execFile)(process.execPath, [trial, "--version"], { timeout: TRIAL_TIMEOUT_MS });
    renameSync(trial, path);
  } finally {
    rmSync(trial, { force: true });
  }
}
