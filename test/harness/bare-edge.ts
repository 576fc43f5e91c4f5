import { type ChildProcess, spawn } from "node:child_process";
import { once } from "node:events";
import { mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { createRequire } from "node:module";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { build } from "esbuild";
import { builtConfig, D1_FOLDER, workerdConfig } from "../../infra/launcher/workerd-config.ts";
import { CHECKOUT } from "./run-laneway.ts";

export const SECOND_ISOLATE = { "x-second-isolate": "1" };

/** The built Worker on workerd with no launcher, where a test can count, break and write to the edge's database. */
export class BareEdge {
  readonly adminKey = "the-admin-key-of-a-bare-edge";
  url = "";
  readonly #folder = mkdtempSync(join(tmpdir(), "laneway-bare-"));
  #workerd: ChildProcess | undefined;

  async start(): Promise<this> {
    const config = builtConfig.parse(JSON.parse(readFileSync(join(CHECKOUT, "dist/wrangler.json"), "utf8")));
    const stateDir = join(this.#folder, "state");
    mkdirSync(join(stateDir, D1_FOLDER), { recursive: true });
    const vars = { LANEWAY_ADMIN_KEY: this.adminKey, LANEWAY_SECRET_KEY: "the-secret-key-of-a-bare-edge" };
    const placement = { stateDir, assetsDir: join(CHECKOUT, "dist/assets"), vars, trustProxy: false };
    writeFileSync(join(this.#folder, "workerd.capnp"), workerdConfig(config, placement));
    await build({
      entryPoints: [join(import.meta.dirname, "bare-edge-worker.js")],
      outfile: join(this.#folder, config.main),
      bundle: true,
      format: "esm",
      external: ["cloudflare:*", "node:*"],
      logLevel: "error",
    });
    const args = ["serve", "--experimental", "workerd.capnp", "-s", "http=127.0.0.1:0", "--control-fd", "3"];
    const program: string = createRequire(import.meta.url)("workerd").default;
    this.#workerd = spawn(program, args, { cwd: this.#folder, stdio: ["ignore", "ignore", "ignore", "pipe"] });
    const [listening] = await once(this.#workerd.stdio[3]!, "data");
    this.url = `http://127.0.0.1:${JSON.parse(String(listening)).port}`;
    return this;
  }

  async stop(): Promise<void> {
    if (this.#workerd?.kill("SIGKILL")) await once(this.#workerd, "exit");
    rmSync(this.#folder, { recursive: true, force: true });
  }

  /** With a null key, no Authorization is sent. */
  call(
    method: string,
    path: string,
    body?: unknown,
    key: string | null = this.adminKey,
    headers = {},
  ): Promise<Response> {
    const authorization = key === null ? {} : { authorization: `Bearer ${key}` };
    return fetch(this.url + path, { method, body: JSON.stringify(body), headers: { ...authorization, ...headers } });
  }

  /** Throws unless the call succeeds. */
  admin(method: string, path: string, body?: unknown): Promise<any> {
    return this.#json(method, `/admin/v1${path}`, body);
  }

  /** As the stateless edge sees it: Durable Objects are not affected. Answers with the number of queries so far. */
  async database(mode: "up" | "down" | "hung"): Promise<number> {
    return (await this.#json("POST", "/harness/database", { mode })).queries;
  }

  /** The rows of the last statement. */
  sql(...statements: string[]): Promise<any[]> {
    return this.#json("POST", "/harness/sql", statements);
  }

  async #json(method: string, path: string, body: unknown): Promise<any> {
    const response = await this.call(method, path, body);
    if (!response.ok) throw new Error(`${method} ${path}: ${response.status} ${await response.text()}`);
    return response.json();
  }
}
