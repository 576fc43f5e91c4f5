// To prepare `npm install --global git+URL`, npm runs a second `npm install` in a temporary clone. That one inherits
// --global, so it throws away the folder that the first is filling and puts a link to the clone in its place. The
// clone is then deleted, and the install with it. These two steps put the folder back.
import { cpSync, lstatSync, mkdirSync, readdirSync, realpathSync, unlinkSync } from "node:fs";
import { join } from "node:path";
import { inCheckout, ROOT } from "./checkout.js";

/**
 * Replaces npm's link with a folder and returns its path. In any other kind of install it does nothing.
 * @returns {string | undefined}
 */
export function unlinkTemporaryClone() {
  // npm sets the first only while it prepares a git dependency, so the link of `npm link` is left alone.
  const { _PACOTE_NO_PREPARE_: preparing, npm_config_global_prefix: prefix } = process.env;
  if (!preparing || !prefix) return undefined;
  const folder = join(prefix, "lib/node_modules/laneway");
  const isLink = lstatSync(folder, { throwIfNoEntry: false })?.isSymbolicLink();
  if (!isLink || realpathSync(folder) !== realpathSync(ROOT)) return undefined;
  unlinkSync(folder);
  mkdirSync(folder, { recursive: true });
  return folder;
}

/**
 * Gives the folder back the workerd that npm had already unpacked into it.
 * @param {string} folder
 */
export function restoreWorkerd(folder) {
  const binaries = readdirSync(inCheckout("node_modules/@cloudflare")).filter((name) => name.startsWith("workerd-"));
  for (const name of ["workerd", ...binaries.map((binary) => `@cloudflare/${binary}`)]) {
    cpSync(inCheckout("node_modules", name), join(folder, "node_modules", name), { recursive: true });
  }
}
