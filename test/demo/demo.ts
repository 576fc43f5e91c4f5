import { join } from "node:path";
import { Fleet } from "../harness/fleet.ts";
import { StandInCloud } from "../stand-ins/cloud.ts";
import type { Steering } from "../stand-ins/engine/script.ts";
import { installStandIns } from "../stand-ins/install-stand-ins.ts";
import { behaviourOf, CLOUD, type DemoModel, HOSTS, MODELS, TEAMS } from "./scenario.ts";
import { playTraffic } from "./traffic.ts";

const FORGET_MS = 10_000;

/** A real edge and real agents over simulated GPUs, with a stand-in cloud, prices and teams. */
export class Demo {
  // The cloud is on loopback.
  readonly fleet = new Fleet({ LANEWAY_ALLOW_PRIVATE_UPSTREAMS: "1" });
  readonly #cloud = new StandInCloud(CLOUD.api_keys);
  readonly #keys: string[] = [];

  async start(port?: number): Promise<void> {
    const { fleet } = this;
    await Promise.all([fleet.start(port), this.#cloud.start()]);
    // It keeps every request for tests to read, and a demo may run for days.
    setInterval(() => this.#cloud.requests.splice(0), FORGET_MS).unref();
    await Promise.all(HOSTS.map((host) => addHost(fleet, host)));
    await fleet.admin("POST", "/providers", { ...CLOUD, kind: "cloud", base_url: this.#cloud.baseUrl });
    for (const [name, { type, settings, tokenMs }] of Object.entries<DemoModel>(MODELS)) {
      const default_parameters = type ? {} : { stand_in: placeholderReply(name, tokenMs) };
      await fleet.admin("PUT", `/models/${name}`, { ...settings, default_parameters });
    }
    for (const { keys, ...team } of TEAMS) {
      const { id: team_id } = await fleet.admin("POST", "/teams", team);
      for (const name of keys) this.#keys.push((await fleet.admin("POST", "/keys", { name, team_id })).key);
    }
  }

  play(signal: AbortSignal): Promise<void> {
    return playTraffic(this.fleet, this.#keys, signal);
  }

  async stop(): Promise<void> {
    await this.fleet.stop();
    this.#cloud.stop();
  }
}

/** What a visitor reads in the playground, where a stand-in's own "t0 t1 t2" would look like a fault. */
function placeholderReply(model: string, tokenMs: number): Steering {
  const words = (
    `This is a placeholder, since ${model} runs on a simulated GPU and cannot read your message. ` +
    "The routing, the queue and any wake or load before these words were real. " +
    "Follow the link below to see where the time went, or ask a model that is asleep."
  ).split(/(?= )/);
  const chunks = [
    ...words.map((content) => ({ choices: [{ index: 0, delta: { content }, finish_reason: null }] })),
    { choices: [{ index: 0, delta: {}, finish_reason: "stop" }] },
  ];
  const events = [...chunks.map((chunk) => JSON.stringify(chunk)), "[DONE]"];
  return { raw: events.map((data) => ({ text: `data: ${data}\n\n`, delay_ms: tokenMs })) };
}

async function addHost(fleet: Fleet, { name, site, gpusMib, models }: (typeof HOSTS)[number]): Promise<void> {
  const standIns = installStandIns(join(fleet.folder, "gpus", name), { gpusMib, lively: true });
  const configured = models.map((model) => {
    const spec: DemoModel = MODELS[model];
    const source = standIns[spec.engine === "vllm" ? "safetensors" : "gguf"](model, behaviourOf(spec));
    const { gpus, type, mib } = spec;
    return { name: model, source, gpus, type, memory: `${mib} MiB`, parallel: 8, sleep_after: "45s" };
  });
  await fleet.addHost(
    { name, labels: { site }, simulated: true, models: configured },
    { env: standIns.env, readyWithinMs: 120_000 },
  );
}
