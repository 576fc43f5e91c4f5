import { mkdirSync, readdirSync, readFileSync } from "node:fs";
import { build } from "esbuild";
import { parse } from "smol-toml";
import { inCheckout, ROOT } from "./checkout.js";
import { bundleDashboard } from "./dashboard.js";
import { writeBuild } from "./stamp.js";

/** What workerd takes of a wrangler config. It refuses some of the keys that only Cloudflare has a use for. */
const WORKERD_KEYS = /^(name|compatibility_\w+|vars|durable_objects|migrations|no_bundle|d1_databases|assets)$/;

/** @type {import("esbuild").BuildOptions} */
const COMMAND = {
  entryPoints: ["infra/cli/main.ts"],
  platform: "node",
  target: "node20",
  external: ["workerd"],
  // Bundled CommonJS packages require Node's own modules.
  banner: {
    js: [
      "#!/usr/bin/env node",
      'import { createRequire as createBundleRequire } from "node:module";',
      "const require = createBundleRequire(import.meta.url);",
    ].join("\n"),
  },
};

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
  const [command, worker, dashboard] = await Promise.all([bundleOne(COMMAND), bundleOne(WORKER), bundleDashboard()]);
  const settings = Object.entries(parse(readFileSync(inCheckout("wrangler.toml"), "utf8")));
  const config = { ...Object.fromEntries(settings.filter(([key]) => WORKERD_KEYS.test(key))), main: "worker.js" };
  const buildScripts = readdirSync(inCheckout("infra/build")).map((name) => `infra/build/${name}`);

  mkdirSync(inCheckout("dist/assets"), { recursive: true });
  writeBuild({
    outputs: {
      ...dashboard.outputs,
      "dist/worker.js": worker.text,
      "dist/wrangler.json": `${JSON.stringify(config, null, 2)}\n`,
      "dist/laneway.js": command.text,
    },
    inputs: [
      "package.json",
      "package-lock.json",
      "wrangler.toml",
      ...buildScripts,
      ...command.inputs,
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
    inputs: Object.keys(metafile.inputs).filter((file) => !file.includes("node_modules/")),
  };
}
