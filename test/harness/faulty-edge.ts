import { appendFileSync, cpSync, readFileSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import type { Fleet } from "./fleet.ts";
import { CHECKOUT, startEdge } from "./run-laneway.ts";

type Health = "up" | "down" | "hung";

/** What Cloudflare may do to an edge at any time, and workerd never does by itself. */
export interface EdgeFaults {
  /** The host's coordinator loses its memory, its socket and its requests. */
  resetCoordinator(host: string): Promise<void>;
  setFleetView(state: Health): Promise<void>;
  /** For the Worker and every Durable Object, since workerd runs them in one isolate. */
  setDatabase(state: Health): Promise<void>;
  /** Starts it again on the same port, after it was stopped. */
  restart(): Promise<void>;
}

/** Starts the fleet's edge from a copy of the build, to which the means of causing faults are added. */
export async function startFaultyEdge(fleet: Fleet): Promise<EdgeFaults> {
  const dist = join(fleet.folder, "dist");
  cpSync(join(CHECKOUT, "dist"), dist, { recursive: true });
  for (const name of ["node_modules", "package.json"]) symlinkSync(join(CHECKOUT, name), join(fleet.folder, name));
  const bundle = readFileSync(join(dist, "worker.js"), "utf8");
  const exports = bundle.slice(bundle.lastIndexOf("export"));
  const local = (name: string) => new RegExp(`([\\w$]+) as ${name}\\b`).exec(exports)?.[1] ?? name;
  appendFileSync(
    join(dist, "worker.js"),
    `\n((worker, Coordinator, Fleet) => {
      const health = {};
      const breakable = (part, prototype, methods) => {
        health[part] = "up";
        for (const name of methods) {
          const method = prototype[name];
          prototype[name] = async function (...args) {
            if (health[part] === "down") throw new Error("The " + part + " is down.");
            while (health[part] === "hung") await scheduler.wait(50);
            return method.apply(this, args);
          };
        }
      };
      breakable("view", Fleet.prototype, ["snapshot", "publish", "markOffline"]);
      Coordinator.prototype.reset = function () { this.ctx.abort(); };
      const fetch = worker.fetch.bind(worker);
      worker.fetch = (request, env, ctx) => {
        const [, fault, value] = /\\/fault\\/(\\w+)\\/(\\w+)$/.exec(request.url) ?? [];
        if (fault === "reset") return env.COORDINATOR.getByName(value).reset().catch(() => new Response());
        if (fault === "database" && !health.database) {
          breakable(fault, Object.getPrototypeOf(env.DB), ["batch", "exec"]);
          breakable(fault, Object.getPrototypeOf(env.DB.prepare("")), ["all", "first", "raw", "run"]);
        }
        if (fault) health[fault] = value;
        return fault ? new Response() : fetch(request, env, ctx);
      };
    })(${["default", "Coordinator", "Fleet"].map(local).join()});\n`,
  );
  const start = async (port: number) => {
    fleet.edge = await startEdge({ dataDir: join(fleet.folder, "edge"), bin: join(dist, "laneway.js"), port });
  };
  await start(0);
  const cause = async (path: string) => void (await (await fetch(`${fleet.edge.url}/fault/${path}`)).text());
  return {
    resetCoordinator: async (host) => cause(`reset/${(await fleet.provider(host))!.id}`),
    setFleetView: (state) => cause(`view/${state}`),
    setDatabase: (state) => cause(`database/${state}`),
    restart: () => start(Number(new URL(fleet.edge.url).port)),
  };
}
