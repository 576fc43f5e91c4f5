import { Failure } from "../../schema/failure.ts";
import { closeWord } from "../../schema/faults.ts";
import type { HostConfig } from "../../schema/host-config.ts";
import type { DeploymentReport, LaneAction, LaneFailure, LaneReport, MemoryReport } from "../../schema/host-report.ts";
import { Host } from "../lanes/host.ts";
import { answersTrial } from "../lanes/stall-watch.ts";
import type { SetupContext } from "../setup-context.ts";

const SETTLED: LaneReport["state"][] = ["ready", "asleep", "stopped", "failed"];
const WARM_UP_MS = 60_000;

export interface CalibrateOptions {
  config: HostConfig;
  /** The agent's own, whose lock the caller holds. */
  dataDir: string;
  context: SetupContext;
  /** All that the agent would serve, unless given. */
  models?: string[] | undefined;
}

export interface Calibration {
  model: string;
  report: DeploymentReport;
  /** Why there was nothing to measure. */
  skipped: string | null;
  error: string | null;
  failure?: LaneFailure | undefined;
}

type Remark = Partial<Pick<Calibration, "skipped" | "error" | "failure">>;
type Run = (action: LaneAction, devices?: string[]) => Promise<LaneReport>;

/** Takes each model in turn through a real lane's life, with no edge. The lane records what it measures, as ever. */
export async function calibrate({ config, dataDir, context, models = [] }: CalibrateOptions): Promise<Calibration[]> {
  let onLane = (_: LaneReport): void => {};
  const only = models.length > 0 ? new Set(models) : undefined;
  const host = new Host(
    { ...config, discover: [] },
    { ...context, dataDir, only, onReport: ({ lanes }) => lanes.forEach(onLane) },
  );
  const aborted = new Promise<never>((_, reject) => {
    context.signal.addEventListener("abort", () => reject(context.signal.reason), { once: true });
  });
  aborted.catch(() => {});
  let lastId = 0;
  const runner = (model: string): Run => {
    return (action, devices = []) => {
      context.signal.throwIfAborted();
      const id = ++lastId;
      const settled = new Promise<LaneReport>((resolve) => {
        onLane = (lane) => lane.command_id === id && SETTLED.includes(lane.state) && resolve(lane);
      });
      host.command({ id, model, action, devices });
      return Promise.race([settled, aborted]);
    };
  };
  try {
    await host.start();
    const known = host.deployments().map(({ model }) => model);
    for (const name of models) requireKnown(name, known);
    await host.prepared;
    const results: Calibration[] = [];
    for (const before of host.deployments().filter(({ model }) => only?.has(model) ?? true)) {
      const { model } = before;
      const remark = await measure(host, before, runner(model), context.signal);
      const report = host.deployments().find((each) => each.model === model) ?? before;
      results.push({ model, report, skipped: null, error: null, ...remark });
    }
    return results;
  } finally {
    await host.close();
  }
}

function requireKnown(name: string, known: string[]): void {
  if (known.includes(name)) return;
  const close = closeWord(name, known);
  throw new Failure(`This host has no model named ${name}${close ? `; did you mean ${close}?` : "."}`);
}

async function measure(host: Host, deployment: DeploymentReport, run: Run, signal: AbortSignal): Promise<Remark> {
  const { model, type, engine, status, detail, failure, can_sleep } = deployment;
  if (status !== "available") return { error: detail, failure };
  if (engine === "external") return { skipped: "Laneway does not manage an external server's memory." };
  const devices = place(deployment, await host.measure());
  if (typeof devices === "string") return { error: devices };

  let lane = await run("load", devices);
  if (lane.state === "ready") {
    // Engines take more memory at their first request.
    const { endpoint, release } = await host.admit(model, signal);
    await answersTrial(endpoint, type, WARM_UP_MS);
    release({ result: "cancelled", ttftMs: null, serviceMs: 0 });
    await host.measure();
  }
  if (lane.state === "ready" && can_sleep) lane = await run("sleep");
  if (lane.state === "asleep") lane = await run("wake");
  if (lane.state === "ready") lane = await run("stop");
  return { error: lane.state === "failed" ? lane.error : null, failure: lane.failure };
}

/** The emptiest devices, or why the model must not be tried. Nothing else of this agent is loaded. */
function place({ gpus, footprint }: DeploymentReport, { devices, limit_mib }: MemoryReport): string[] | string {
  const roomy = devices
    .map(({ id, memory_total_mib, memory_other_mib }) => ({ id, mib: memory_total_mib - memory_other_mib }))
    .sort((a, b) => b.mib - a.mib)
    .slice(0, gpus);
  const roomMib = Math.min(limit_mib ?? Infinity, gpus * (roomy.at(-1)?.mib ?? 0));
  if (footprint.awake_mib <= roomMib) return roomy.map(({ id }) => id);
  const cure = roomMib === limit_mib ? "raise memory_limit" : "stop other programs";
  return `It needs about ${footprint.awake_mib} MiB, and there is room for ${roomMib}; ${cure}, or set memory if it needs less.`;
}
