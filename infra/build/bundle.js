import { mkdirSync, readdirSync, readFileSync } from "node:fs";
import { build } from "esbuild";
import { parse } from "smol-toml";
import { agentAssets, INSTALL_SCRIPT } from "./agent.js";
import { inCheckout, ROOT } from "./checkout.js";
import { bundleDashboard } from "./dashboard.js";
import { leanPackages } from "./lean-packages.js";
import { writeBuild } from "./stamp.js";

/** What workerd takes of a wrangler config. It refuses some of the keys that only Cloudflare has a use for. */
const WORKERD_KEYS = /^(name|compatibility_\w+|vars|durable_objects|migrations|no_bundle|d1_databases|assets)$/;

/** @type {import("esbuild").BuildOptions} */
const COMMAND = {
  entryPoints: ["infra/cli/main.ts"],
  platform: "node",
  target: "node20",
  external: ["workerd"],
  plugins: [leanPackages],
  // Bundled CommonJS packages require Node's own modules.
  banner: {
    js: [
      "#!/usr/bin/env node",
      'import { createRequire as createBundleRequire } from "node:module";',
      "const require = createBundleRequire(import.meta.url);",
    ].join("\n"),
  },
};

/**
 * Minified, since Node keeps a program's text in memory.
 * @type {import("esbuild").BuildOptions}
 */
const AGENT = { ...COMMAND, entryPoints: ["infra/cli/host/main.ts"], external: [], minify: true };

/** @type {import("esbuild").BuildOptions} */
const WORKER = {
  entryPoints: ["workers/index.ts"],
  platform: "browser",
  conditions: ["workerd", "worker"],
  target: "es2024",
  external: ["cloudflare:*", "node:*"],
  loader: { ".sql": "text" },
};

export async function bundle() {
  const startedAtMs = Date.now();
  const [command, agent, worker, dashboard] = await Promise.all([
    bundleOne(COMMAND),
    bundleOne(AGENT),
    bundleOne(WORKER),
    bundleDashboard(),
  ]);
  const settings = Object.entries(parse(readFileSync(inCheckout("wrangler.toml"), "utf8")));
  const config = { ...Object.fromEntries(settings.filter(([key]) => WORKERD_KEYS.test(key))), main: "worker.js" };
  const buildScripts = readdirSync(inCheckout("infra/build")).map((name) => `infra/build/${name}`);

  mkdirSync(inCheckout("dist/assets/agent"), { recursive: true });
  writeBuild({
    outputs: {
      ...dashboard.outputs,
      ...agentAssets(agent.text),
      "dist/worker.js": worker.text,
      "dist/wrangler.json": `${JSON.stringify(config, null, 2)}\n`,
      "dist/laneway.js": command.text,
    },
    inputs: [
      "package.json",
      "package-lock.json",
      "wrangler.toml",
      ...buildScripts,
      INSTALL_SCRIPT,
      ...command.inputs,
      ...agent.inputs,
      ...worker.inputs,
      ...dashboard.inputs,
    ],
    startedAtMs,
  });
  console.error(`Built dist/ in ${Date.now() - startedAtMs} ms.`);
}

/** @param {import("esbuild").BuildOptions} options */
async function bundleOne(options) {
  const { outputFiles, metafile } = await build({
    ...options,
    absWorkingDir: ROOT,
    bundle: true,
    format: "esm",
    logLevel: "silent",
    metafile: true,
    write: false,
  });
  return {
    text: outputFiles.map(({ text }) => text).join(""),
    // The lock file stands for the packages.
    inputs: Object.keys(metafile.inputs).filter((file) => !/node_modules\/|^lean:/.test(file)),
  };
}
