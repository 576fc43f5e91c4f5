import { createHash } from "node:crypto";
import { readFileSync } from "node:fs";
import { inCheckout } from "./checkout.js";

export const INSTALL_SCRIPT = "workers/install/install.sh";

/**
 * What an edge hands to its hosts. The script names its own agent's checksum, so the two cannot drift apart.
 * @param {string} text
 * @returns {Record<string, string>}
 */
export function agentAssets(text) {
  // esbuild escapes all but regular expressions, and one wide character makes V8 keep the whole text at two bytes each.
  const bundle = text.replace(/[\u0080-\uffff]/g, (char) => `\\u${char.charCodeAt(0).toString(16).padStart(4, "0")}`);
  const checksum = createHash("sha256").update(bundle).digest("hex");
  return {
    "dist/assets/agent/laneway.mjs": bundle,
    "dist/assets/agent/laneway.mjs.sha256": `${checksum}  laneway.mjs\n`,
    "dist/assets/install.sh": readFileSync(inCheckout(INSTALL_SCRIPT), "utf8").replace("@CHECKSUM@", checksum),
  };
}
