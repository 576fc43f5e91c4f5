import { appendFileSync, cpSync, readFileSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import type { Fleet } from "./fleet.ts";
import { CHECKOUT, startEdge } from "./run-laneway.ts";

/** What Cloudflare may do to an edge at any time, and workerd never does by itself. */
export interface EdgeFaults {
  /** The host's coordinator loses its memory, its socket and its requests. */
  resetCoordinator(host: string): Promise<void>;
  setFleetView(state: "up" | "down" | "hung"): Promise<void>;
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
      let view = "up";
      const { snapshot } = Fleet.prototype;
      Fleet.prototype.snapshot = async function (version) {
        if (view === "down") throw new Error("The fleet view is down.");
        while (view === "hung") await scheduler.wait(50);
        return snapshot.call(this, version);
      };
      Coordinator.prototype.reset = function () { this.ctx.abort(); };
      const fetch = worker.fetch.bind(worker);
      worker.fetch = (request, env, ctx) => {
        const [, fault, value] = /\\/fault\\/(\\w+)\\/(\\w+)$/.exec(request.url) ?? [];
        if (fault === "reset") return env.COORDINATOR.getByName(value).reset().catch(() => new Response());
        if (fault === "view") view = value;
        return fault ? new Response() : fetch(request, env, ctx);
      };
    })(${["default", "Coordinator", "Fleet"].map(local).join()});\n`,
  );
  fleet.edge = await startEdge({ dataDir: join(fleet.folder, "edge"), bin: join(dist, "laneway.js") });
  const cause = async (path: string) => void (await (await fetch(`${fleet.edge.url}/fault/${path}`)).text());
  return {
    resetCoordinator: async (host) => cause(`reset/${(await fleet.provider(host))!.id}`),
    setFleetView: (state) => cause(`view/${state}`),
  };
}
