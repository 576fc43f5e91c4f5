// A process of many real agents, each with its own credential and link. A process for each would measure the machine.
import { once, setMaxListeners } from "node:events";
import { join } from "node:path";
import { startAgent, terminalReporter } from "../../../agent/index.ts";
import { hostConfig } from "../../../schema/host-config.ts";

export interface Crowd {
  url: string;
  token: string;
  folder: string;
  engineUrl: string;
  hosts: number;
  /** How many have the model `instant`. Each of the rest has one of its own. */
  serving: number;
}

const [{ url, token, folder, engineUrl, hosts, serving }] = (await once(process, "message")) as [Crowd];
process.on("disconnect", () => process.exit());
const { signal } = new AbortController();
setMaxListeners(0, signal);
const reporter = { ...terminalReporter(process.stderr), info() {} };
const context = { cacheDir: join(folder, "cache"), env: { PATH: process.env.PATH }, reporter, signal };

for (let index = 0; index < hosts; index++) {
  const name = `host-${index}`;
  const config = hostConfig.parse({ name, models: [{ name: index < serving ? "instant" : name, url: engineUrl }] });
  const agent = await startAgent({ url, joinToken: async () => token, dataDir: join(folder, name), config, context });
  await Promise.race([agent.online, agent.failed]);
}
process.send!("online");
