import { join } from "node:path";
import { type EdgeFaults, startFaultyEdge } from "../harness/faulty-edge.ts";
import { Fleet } from "../harness/fleet.ts";
import { type LinkProxy, startLinkProxy } from "../harness/link-proxy.ts";
import type { Run } from "../harness/run-laneway.ts";
import { installStandIns, type StandIns } from "../stand-ins/install-stand-ins.ts";

export const MODELS = ["on-llama-cpp", "on-vllm"];
export const REPLY_TOKENS = 60;
const HOSTS = ["a", "b", "c"];
const BEHAVIOUR = { awakeMib: 3000, loadMs: 200, sleepMs: 50, wakeMs: 100, tokenMs: 12 };

export interface ChaosHost {
  name: string;
  config: { name: string };
  standIns: StandIns;
  link: LinkProxy;
  agent: Run;
}

/** From when the edge or a coordinator lost its memory until it was back. */
export interface Outage {
  of: "edge" | "coordinator";
  fromMs: number;
  toMs: number;
}

/** A real edge, and real agents with stand-in engines, each behind a proxy of its own. */
export class World {
  readonly fleet = new Fleet();
  readonly hosts: ChaosHost[] = [];
  /** One with no limits, and one whose every request holds a reservation. */
  readonly keys: string[] = [];
  readonly outages: Outage[] = [];
  edge!: EdgeFaults;
  /** Settles when the edge is up. */
  edgeUp: Promise<unknown> = Promise.resolve();

  async start(): Promise<void> {
    this.edge = await startFaultyEdge(this.fleet);
    await Promise.all(HOSTS.map((name) => this.#addHost(name)));
    const settings = {
      default_parameters: { stand_in: { tokens: REPLY_TOKENS } },
      prices: { input: 1e6, output: 1e6 },
    };
    for (const model of MODELS) await this.fleet.admin("PUT", `/models/${model}`, settings);
    for (const fields of [{ name: "free" }, { name: "limited", limits: { concurrent: 5000, tokens_per_day: 1e9 } }]) {
      this.keys.push((await this.fleet.admin("POST", "/keys", fields)).key);
    }
  }

  async stop(): Promise<void> {
    await this.fleet.stop();
    for (const { link } of this.hosts) link.close();
  }

  async restartAgent(host: ChaosHost): Promise<void> {
    host.agent = this.fleet.runAgent(host.config, null, { env: host.standIns.env, url: host.link.url });
    await host.agent.waitFor(/Connected to/);
  }

  async #addHost(name: string): Promise<void> {
    // The last host has room for one model, so that it also swaps.
    const gpusMib = [name === HOSTS.at(-1) ? 5000 : 10_000];
    const standIns = installStandIns(join(this.fleet.folder, "gpus", name), { gpusMib });
    const sources = [
      standIns.gguf(MODELS[0]!, BEHAVIOUR),
      standIns.safetensors(MODELS[1]!, { ...BEHAVIOUR, forkChild: true }),
    ];
    const models = sources.map((source, at) => ({ name: MODELS[at], source, memory: "3000 MiB", parallel: 16 }));
    const link = await startLinkProxy(this.fleet.edge.url);
    const config = { name, models };
    const agent = await this.fleet.addHost(config, { env: standIns.env, url: link.url });
    this.hosts.push({ name, config, standIns, link, agent });
  }
}
