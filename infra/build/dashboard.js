import { existsSync, readdirSync, readFileSync, rmSync } from "node:fs";
import { basename } from "node:path";
import { build } from "esbuild";
import { inCheckout, ROOT } from "./checkout.js";

const FOLDER = "dist/assets";
/** Marks the dashboard's files among the other assets. Each has its content's hash in its name. */
const PREFIX = "ui-";
const MAIN = "workers/dashboard/main.tsx";
const ICON = "workers/dashboard/icon.svg";
const TEMPLATE = "workers/dashboard/index.html";

/** @returns {Promise<{ outputs: Record<string, string>, inputs: string[] }>} */
export async function bundleDashboard() {
  const { outputFiles, metafile } = await build({
    entryPoints: [MAIN, ICON],
    absWorkingDir: ROOT,
    outdir: FOLDER,
    entryNames: `${PREFIX}[name]-[hash]`,
    chunkNames: `${PREFIX}[name]-[hash]`,
    loader: { ".svg": "copy" },
    // The first of each with CSS's light-dark() and :has().
    target: ["chrome123", "firefox121", "safari17.5"],
    bundle: true,
    splitting: true,
    minify: true,
    format: "esm",
    logLevel: "silent",
    metafile: true,
    write: false,
  });
  const outputs = Object.fromEntries(outputFiles.map(({ path, text }) => [`${FOLDER}/${basename(path)}`, text]));
  const page = readFileSync(inCheckout(TEMPLATE), "utf8");
  outputs[`${FOLDER}/dashboard.html`] = page.replace("<!-- files -->", tagsFor(metafile.outputs).join("\n    "));
  removeStale(outputs);
  return {
    outputs,
    inputs: [TEMPLATE, ...Object.keys(metafile.inputs).filter((file) => !file.includes("node_modules/"))],
  };
}

/** @param {import("esbuild").Metafile["outputs"]} files */
function tagsFor(files) {
  const madeFrom = (/** @type {string} */ source) =>
    Object.keys(files).find((file) => source in (files[file]?.inputs ?? {})) ?? "";
  const url = (/** @type {string} */ file) => `/assets/${basename(file)}`;
  const main = madeFrom(MAIN);
  const { cssBundle = "", imports = [] } = files[main] ?? {};
  return [
    `<link rel="icon" href="${url(madeFrom(ICON))}" type="image/svg+xml">`,
    `<link rel="stylesheet" href="${url(cssBundle)}">`,
    ...imports
      .filter(({ kind }) => kind === "import-statement")
      .map(({ path }) => `<link rel="modulepreload" href="${url(path)}">`),
    `<script type="module" src="${url(main)}"></script>`,
  ];
}

/** @param {Record<string, string>} outputs */
function removeStale(outputs) {
  if (!existsSync(inCheckout(FOLDER))) return;
  for (const name of readdirSync(inCheckout(FOLDER))) {
    if (name.startsWith(PREFIX) && !(`${FOLDER}/${name}` in outputs)) rmSync(inCheckout(FOLDER, name), { force: true });
  }
}
