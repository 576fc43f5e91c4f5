import { hostname } from "node:os";
import { setTimeout as delay } from "node:timers/promises";
import type { Question, ReceivedIntent } from "../schema/host-care.ts";
import type { HostConfig } from "../schema/host-config.ts";
import type { DeploymentReport, LaneCommand } from "../schema/host-report.ts";
import { describeDuration } from "../schema/reasons.ts";
import { Host } from "./lanes/host.ts";
import { shrinkAtRest } from "./memory/shrink-at-rest.ts";
import type { SetupContext } from "./setup-context.ts";
import type { Served } from "./tunnel/session.ts";
import { Tunnel, type TunnelOptions } from "./tunnel/tunnel.ts";

const DRAIN_POLL_MS = 50;

export interface AgentOptions extends Pick<TunnelOptions, "url" | "joinToken" | "dataDir"> {
  config: HostConfig;
  context: SetupContext;
  /** Of Laneway, for admins to see. */
  version?: string;
}

export interface Agent {
  /** Settles at the first connection. */
  online: Promise<void>;
  /** Settles when each model is available, or has failed and said why. */
  prepared: Promise<void>;
  /** Rejects with a Failure when the agent cannot go on. Its owner must still close it. */
  failed: Promise<never>;
  deployments(): DeploymentReport[];
  /** Takes up what `read` returns. If it throws, the old config stays, and the owner and the edge are told why. */
  reload(read: () => HostConfig): void;
  /** Takes no more requests, and waits for the running ones: until `drain_timeout`, or until the agent is closed. */
  drain(): Promise<void>;
  /** Leaves no process behind. */
  close(): Promise<void>;
}

export async function startAgent({ config, context, version, ...link }: AgentOptions): Promise<Agent> {
  const { reporter } = context;
  const stopping = new AbortController();
  const signal = AbortSignal.any([context.signal, stopping.signal]);
  let onOnline = (): void => {};
  const online = new Promise<void>((resolve) => {
    onOnline = resolve;
  });
  const { dataDir } = link;
  const host = new Host(config, { ...context, signal, dataDir, version, onReport: (report) => tunnel.report(report) });
  const tunnel: Tunnel = new Tunnel({ ...link, reporter, signal, onOnline, served: servedBy(host) });
  await tunnel.prepare();
  await host.start();
  shrinkAtRest(() => host.busy, signal);
  const running = tunnel.run();
  const failed = new Promise<never>((_, reject) => running.catch(reject));
  failed.catch(() => {});
  return {
    online,
    prepared: host.prepared,
    failed,
    deployments: () => host.deployments(),
    reload: (read) => host.reload(read),
    drain: async () => {
      const limitMs = host.config.drain_timeout;
      const deadlineMs = performance.now() + limitMs;
      // With nothing to finish, a link that is down is no reason to wait.
      const hadWork = host.busy || !tunnel.idle();
      const busy = (): boolean => hadWork && (host.busy || !tunnel.idle()) && !signal.aborted;
      host.stopTaking();
      if (host.busy) reporter.info(`Finishing the running requests, for up to ${describeDuration(limitMs)}.`);
      do await delay(DRAIN_POLL_MS);
      while (busy() && performance.now() < deadlineMs);
      if (host.busy && !signal.aborted)
        reporter.warn("Cutting short the requests that still run; drain_timeout allows more.");
    },
    close: async () => {
      stopping.abort();
      await Promise.all([running.catch(() => {}), host.close()]);
    },
  };
}

function servedBy(host: Host): Served {
  return {
    name: host.config.name ?? (hostname() || "host"),
    get labels() {
      return host.config.labels;
    },
    get mediaOrigins() {
      return host.config.media_origins.map((origin) => new URL(origin).origin);
    },
    inventory: () => host.inventory(),
    command: (command: LaneCommand) => host.command(command),
    admit: (model: string, cancelled: AbortSignal) => host.admit(model, cancelled),
    answer: (question: Question) => host.answer(question),
    intend: (intent: ReceivedIntent) => host.intend(intent),
  };
}
