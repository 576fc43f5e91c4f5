// The stamp lists every file that the last build read or wrote, so that checking for staleness takes a few stats.
import { readFileSync, renameSync, statSync, writeFileSync } from "node:fs";
import { inCheckout } from "./checkout.js";

const STAMP = "dist/.stamp.json";

export function isBuilt() {
  try {
    /** @type {Record<string, string>} */
    const stamp = JSON.parse(readFileSync(inCheckout(STAMP), "utf8"));
    return Object.entries(stamp).every(([file, recorded]) => fingerprint(statSync(inCheckout(file))) === recorded);
  } catch {
    return false;
  }
}

/**
 * Writes a build's outputs, and then its stamp.
 * @param {{ outputs: Record<string, string>, inputs: string[], startedAtMs: number }} build
 */
export function writeBuild({ outputs, inputs, startedAtMs }) {
  /** @type {Record<string, string>} */
  const stamp = {};
  for (const file of inputs) {
    const stats = statSync(inCheckout(file));
    const editedMeanwhile = stats.mtimeMs >= startedAtMs && stats.mtimeMs <= Date.now() + 1;
    stamp[file] = editedMeanwhile ? "edited during the build" : fingerprint(stats);
  }
  for (const [file, text] of Object.entries(outputs)) stamp[file] = replace(file, text);
  replace(STAMP, JSON.stringify(stamp));
}

/**
 * Atomic, since another build or a running test may be using the file. Returns its fingerprint.
 * @param {string} file
 * @param {string} text
 */
function replace(file, text) {
  const draft = inCheckout(`dist/.draft-${process.pid}`);
  writeFileSync(draft, text, { mode: text.startsWith("#!") ? 0o755 : 0o644 });
  const written = fingerprint(statSync(draft));
  renameSync(draft, inCheckout(file));
  return written;
}

/** @param {import("node:fs").Stats} stats */
function fingerprint({ size, mtimeMs }) {
  return `${size} ${mtimeMs}`;
}
