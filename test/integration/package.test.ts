// These install what is committed, from npm's configured registry, and run it on the machine's own Node.
import { execFile } from "node:child_process";
import { mkdirSync, mkdtempSync, readdirSync, rmSync, writeFileSync } from "node:fs";
import { homedir, tmpdir } from "node:os";
import { delimiter, dirname, join } from "node:path";
import { pathToFileURL } from "node:url";
import { promisify } from "node:util";
import { expect, onTestFinished, test } from "vitest";
import { AGENT_PATH, INSTALL_SCRIPT_PATH } from "../../schema/install.ts";
import { pasteCurlLine } from "../harness/paste-curl-line.ts";
import { descendantsOf, survivorsOf } from "../harness/process-tree.ts";
import { CHECKOUT, runLaneway, USER_PATH } from "../harness/run-laneway.ts";
import { installStandIns } from "../stand-ins/install-stand-ins.ts";

const GIT_URL = `git+${pathToFileURL(CHECKOUT).href.replace(/\/$/, "")}`;

/** The user's own npm settings, less those that tie the npm running these tests to the checkout. */
const NPM_ENV = {
  ...Object.fromEntries(Object.entries(process.env).filter(([name]) => /^npm_config_(?!.*prefix)|_proxy$/i.test(name))),
  HOME: homedir(),
  npm_config_audit: "false",
  npm_config_prefer_offline: "true",
  npm_config_update_notifier: "false",
};

function scratchFolder(): string {
  const folder = mkdtempSync(join(tmpdir(), "laneway package "));
  onTestFinished(() => rmSync(folder, { recursive: true }));
  return folder;
}

async function run(cwd: string, command: string, ...args: string[]): Promise<string> {
  const inherited = Object.entries(process.env).filter(([name]) => !name.startsWith("npm_"));
  const env = { ...Object.fromEntries(inherited), ...NPM_ENV, PATH: USER_PATH };
  return (await promisify(execFile)(command, args, { cwd, env })).stdout;
}

async function freshClone(): Promise<string> {
  const clone = scratchFolder();
  await run(clone, "git", "clone", "--quiet", CHECKOUT, ".");
  return clone;
}

/** Runs `command` as a shell would, in the folder of a stand-in model, which it names by a relative path. */
async function serveModel([bin, ...args]: string[], env: NodeJS.ProcessEnv = {}) {
  const folder = scratchFolder();
  const cwd = dirname(installStandIns(folder).gguf("tiny"));
  const PATH = [join(folder, "bin"), USER_PATH].join(delimiter);
  const up = runLaneway([...args, "./tiny.gguf", "--port", "0"], {
    node: "/usr/bin/env",
    bin,
    cwd,
    env: { ...env, PATH },
  });
  onTestFinished(async () => void (await up.stop()));
  await pasteCurlLine(up);
  return up;
}

test("npm start installs, builds and serves from a fresh clone, and nothing outlives npm", async () => {
  const clone = await freshClone();
  for (const signal of ["SIGINT", "SIGTERM", "SIGHUP", "SIGKILL"] as const) {
    const up = await serveModel(["npm", "--prefix", clone, "start", "--"], NPM_ENV);
    const isFirstStart = signal === "SIGINT";
    expect(up.output().match(/^(Installing|Built) /gm) ?? []).toEqual(isFirstStart ? ["Installing ", "Built "] : []);
    const processes = descendantsOf(up.pid);
    await up.stop(signal);
    await expect.poll(() => survivorsOf(processes)).toEqual([]);
  }
  expect(await run(clone, "git", "status", "--porcelain")).toBe("");
});

test("the tarball of a fresh clone runs with install scripts off", async () => {
  const clone = await freshClone();
  const tarball = (await run(clone, "npm", "pack", "--silent")).trim();
  const prefix = scratchFolder();
  await run(prefix, "npm", "install", "--global", "--prefix", prefix, "--ignore-scripts", join(clone, tarball));
  rmSync(join(clone, "node_modules"), { recursive: true });
  expect(readdirSync(join(prefix, "lib/node_modules/laneway/dist"))).toEqual([
    "assets",
    "laneway.js",
    "worker.js",
    "wrangler.json",
  ]);
  const up = await serveModel([join(prefix, "bin/laneway"), "up"]);
  const [origin] = await up.waitFor(/http:\/\/127\.0\.0\.1:\d+/);
  for (const path of ["/", INSTALL_SCRIPT_PATH, AGENT_PATH])
    expect((await fetch(origin + path)).status, path).toBe(200);
});

test("a git URL installs into a project", async () => {
  const project = join(scratchFolder(), "project");
  mkdirSync(project);
  writeFileSync(join(project, "package.json"), "{}");
  await run(project, "npm", "install", GIT_URL);
  const packages = readdirSync(join(project, "node_modules")).filter((name) => !name.startsWith("."));
  expect(packages).toEqual(["@cloudflare", "laneway", "workerd"]);
  await serveModel([join(project, "node_modules/.bin/laneway"), "up"]);
});

test("a git URL installs globally", async () => {
  const prefix = scratchFolder();
  await run(prefix, "npm", "install", "--global", "--prefix", prefix, GIT_URL);
  await serveModel([join(prefix, "bin/laneway"), "up"]);
});
