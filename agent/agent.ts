import { hostname } from "node:os";
import type { HostConfig } from "../schema/host-config.ts";
import type { DeploymentReport } from "../schema/host-report.ts";
import { Host } from "./lanes/host.ts";
import type { SetupContext } from "./setup-context.ts";
import { Tunnel, type TunnelOptions } from "./tunnel/tunnel.ts";

export interface AgentOptions extends Pick<TunnelOptions, "url" | "joinToken" | "dataDir"> {
  config: HostConfig;
  context: SetupContext;
}

export interface Agent {
  /** Settles at the first connection. */
  online: Promise<void>;
  /** Settles when each model is available, or has failed and said why. */
  prepared: Promise<void>;
  /** Rejects with a Failure when the agent cannot go on. Its owner must still close it. */
  failed: Promise<never>;
  deployments(): DeploymentReport[];
  /** Leaves no process behind. */
  close(): Promise<void>;
}

export async function startAgent({ url, joinToken, dataDir, config, context }: AgentOptions): Promise<Agent> {
  const stopping = new AbortController();
  const signal = AbortSignal.any([context.signal, stopping.signal]);
  let onOnline = (): void => {};
  const online = new Promise<void>((resolve) => {
    onOnline = resolve;
  });
  const host = new Host(config, { ...context, signal, dataDir, onReport: (report) => tunnel.report(report) });
  const tunnel: Tunnel = new Tunnel({
    url,
    joinToken,
    dataDir,
    reporter: context.reporter,
    signal,
    onOnline,
    served: {
      name: config.name ?? (hostname() || "host"),
      labels: config.labels,
      mediaOrigins: config.media_origins.map((origin) => new URL(origin).origin),
      inventory: () => host.inventory(),
      command: (command) => host.command(command),
      admit: (model, cancelled) => host.admit(model, cancelled),
    },
  });
  await tunnel.prepare();
  await host.start();
  const running = tunnel.run();
  const failed = new Promise<never>((_, reject) => running.catch(reject));
  failed.catch(() => {});
  return {
    online,
    prepared: host.prepared,
    failed,
    deployments: () => host.deployments(),
    close: async () => {
      stopping.abort();
      await Promise.all([running.catch(() => {}), host.close()]);
    },
  };
}
