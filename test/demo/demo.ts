import { join } from "node:path";
import type { Fleet } from "../harness/fleet.ts";
import { installStandIns } from "../stand-ins/install-stand-ins.ts";
import { behaviourOf, type DemoModel, HOSTS, MODELS, TEAMS } from "./scenario.ts";

const REPLY_TOKENS = 80;

/** Gives a running edge real agents over simulated GPUs, prices and teams. Returns the teams' keys. */
export async function furnish(fleet: Fleet): Promise<string[]> {
  await Promise.all(HOSTS.map((host) => addHost(fleet, host)));
  for (const [name, { type, settings }] of Object.entries<DemoModel>(MODELS)) {
    const default_parameters = type ? {} : { stand_in: { tokens: REPLY_TOKENS } };
    await fleet.admin("PUT", `/models/${name}`, { ...settings, default_parameters });
  }
  const secrets: string[] = [];
  for (const { keys, ...team } of TEAMS) {
    const { id: team_id } = await fleet.admin("POST", "/teams", team);
    for (const name of keys) secrets.push((await fleet.admin("POST", "/keys", { name, team_id })).key);
  }
  return secrets;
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
