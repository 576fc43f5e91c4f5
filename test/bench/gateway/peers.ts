// Other gateways, pinned and installed in the user's cache folder. Each listens on loopback, with its telemetry off.
import { execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import { existsSync, mkdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as delay } from "node:timers/promises";
import { stringify } from "yaml";
import { defaultCacheDir } from "../../../agent/index.ts";
import { freePort } from "../../harness/free-port.ts";
import type { Target } from "../load.ts";

const START_MS = 120_000;
const LITELLM_KEY = "sk-bench";
const LITELLM_LOCAL = [
  "MODEL_COST_MAP",
  "ANTHROPIC_BETA_HEADERS",
  "AUTOROUTER_PRESETS",
  "BLOG_POSTS",
  "POLICY_TEMPLATES",
];
/** Portkey has no flag for its address. */
const LOOPBACK_ONLY = `const { Server } = require("node:net");
const { listen } = Server.prototype;
Server.prototype.listen = function (port, ...rest) {
  return listen.call(this, port, "127.0.0.1", ...rest.filter((each) => typeof each === "function"));
};`;

interface Launch {
  command: string[];
  env?: NodeJS.ProcessEnv;
  headers?: Record<string, string>;
}

export interface Peer {
  name: string;
  version: string;
  /** A round takes it minutes, so it gets one, after the others. */
  slow?: boolean;
  install(folder: string): void;
  launch(folder: string, port: number, engineUrl: string): Launch | Promise<Launch>;
}

const run = (cwd: string, command: string, ...args: string[]) =>
  execFileSync(command, args, { cwd, stdio: ["ignore", 2, 2] });

function pipInstall(folder: string, requirement: string): void {
  run(folder, "python3", "-m", "venv", ".");
  run(folder, "bin/pip", "install", "--quiet", "--disable-pip-version-check", requirement);
}

export const PORTKEY: Peer = {
  name: "Portkey",
  version: "1.15.2",
  install(folder) {
    // With later releases of these it does not stream.
    const overrides = { "@hono/node-server": "1.13.7", hono: "4.6.20", "@hono/node-ws": "1.0.4" };
    const dependencies = { "@portkey-ai/gateway": this.version };
    writeFileSync(join(folder, "package.json"), JSON.stringify({ dependencies, overrides }));
    writeFileSync(join(folder, "loopback.cjs"), LOOPBACK_ONLY);
    run(
      folder,
      "npm",
      "install",
      `--prefix=${folder}`,
      "--ignore-scripts",
      "--no-audit",
      "--no-fund",
      "--loglevel=error",
    );
  },
  launch: (_folder, port, engineUrl) => ({
    command: [
      ...[process.execPath, "--require", "./loopback.cjs"],
      ...["node_modules/@portkey-ai/gateway/build/start-server.js", `--port=${port}`, "--headless"],
    ],
    env: { NODE_ENV: "production" },
    headers: { "x-portkey-provider": "openai", "x-portkey-custom-host": engineUrl },
  }),
};

const VLLM_ROUTER: Peer = {
  name: "vllm-router",
  version: "0.1.17",
  install(folder) {
    pipInstall(folder, `vllm-router==${this.version}`);
  },
  launch: async (_folder, port, engineUrl) => ({
    command: [
      ...["bin/vllm-router", "--host", "127.0.0.1", "--port", String(port), "--log-level", "error"],
      ...["--worker-urls", new URL(engineUrl).origin, "--policy", "round_robin"],
      ...["--prometheus-host", "127.0.0.1", "--prometheus-port", String(await freePort())],
    ],
  }),
};

const LITELLM: Peer = {
  name: "LiteLLM",
  version: "1.108.22",
  slow: true,
  install(folder) {
    pipInstall(folder, `litellm[proxy]==${this.version}`);
  },
  launch(folder, port, engineUrl) {
    const litellm_params = {
      ...{ model: "openai/instant", api_base: engineUrl, api_key: "none" },
      // It would drop the field that steers the stand-in.
      allowed_openai_params: ["user"],
    };
    const config = {
      model_list: [{ model_name: "instant", litellm_params }],
      litellm_settings: { telemetry: false },
      general_settings: { master_key: LITELLM_KEY },
    };
    writeFileSync(join(folder, "config.yaml"), stringify(config));
    return {
      command: ["bin/litellm", "--host", "127.0.0.1", "--port", String(port), "--config", "config.yaml"],
      env: Object.fromEntries(LITELLM_LOCAL.map((name) => [`LITELLM_LOCAL_${name}`, "True"])),
      headers: { authorization: `Bearer ${LITELLM_KEY}` },
    };
  },
};

export const PEERS = [PORTKEY, VLLM_ROUTER, LITELLM];

/** Returns its folder. */
export function installPeer(peer: Peer): string {
  const folder = join(defaultCacheDir(process.env), "peers", `${peer.name}-${peer.version}`);
  const mark = join(folder, "installed");
  if (existsSync(mark)) return folder;
  console.error(`Installing ${peer.name} ${peer.version} in ${folder}`);
  mkdirSync(folder, { recursive: true });
  peer.install(folder);
  writeFileSync(mark, "");
  return folder;
}

export async function startPeer(peer: Peer, engineUrl: string): Promise<Target & { stop(): Promise<unknown> }> {
  const [folder, port] = [installPeer(peer), await freePort()];
  const { command, env, headers } = await peer.launch(folder, port, engineUrl);
  const child = spawn(command[0]!, command.slice(1), {
    cwd: folder,
    env: { PATH: process.env.PATH, HOME: folder, DO_NOT_TRACK: "1", ...env },
    stdio: "ignore",
  });
  const exited = once(child, "exit");
  const stop = () => (child.kill("SIGKILL") ? exited : Promise.resolve());
  const origin = `http://127.0.0.1:${port}`;
  for (const deadline = Date.now() + START_MS; !(await fetch(`${origin}/health`).catch(() => null)); await delay(200)) {
    if (child.exitCode === null && Date.now() < deadline) continue;
    await stop();
    throw new Error(`${peer.name} did not start. To see why, run ${command.join(" ")} in ${folder}`);
  }
  return { origin, headers: { "content-type": "application/json", authorization: "Bearer none", ...headers }, stop };
}
