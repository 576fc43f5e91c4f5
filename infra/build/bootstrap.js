// Installs and builds what is missing or stale. It runs before anything is installed, so it is plain JavaScript for
// Node 20, and loads packages only once they are there.
import { restoreWorkerd, unlinkTemporaryClone } from "./global-git-install.js";
import { installPackages, isInstalled, NESTED_VARIABLE } from "./packages.js";
import { isBuilt } from "./stamp.js";

async function bootstrap() {
  if (Number.parseInt(process.versions.node, 10) < 20) {
    throw new Error(
      `Laneway needs Node 20 or later, and this is ${process.version}. See https://nodejs.org/en/download`,
    );
  }
  const globalFolder = unlinkTemporaryClone();
  const wasInstalled = isInstalled();
  if (!wasInstalled) installPackages();
  if (globalFolder) restoreWorkerd(globalFolder);
  if (wasInstalled && !process.argv.includes("--rebuild") && isBuilt()) return;
  const { bundle } = await import("./bundle.js");
  await bundle();
}

// Our own `npm ci` runs the prepare script, which is this file again.
if (!process.env[NESTED_VARIABLE]) {
  bootstrap().catch((error) => {
    console.error(error instanceof Error ? error.message : error);
    process.exitCode = 1;
  });
}
