import { join } from "node:path";
import { expect, onTestFinished } from "vitest";
import type { Admission } from "../../agent/lanes/admission.ts";
import { Host } from "../../agent/lanes/host.ts";
import { scratchContext, scratchFolder } from "../../agent/models/testing/scratch-context.ts";
import { hostConfig } from "../../schema/host-config.ts";
import { type HostReport, hostReport, type LaneAction, type LaneReport } from "../../schema/host-report.ts";
import { installStandIns, type LogEntry, type StandInOptions, type StandIns } from "./install-stand-ins.ts";

const SETTLED = ["ready", "asleep", "stopped", "failed"];
const POLL = { interval: 10, timeout: 30_000 };

export const NEVER = new AbortController().signal;

export function send({ endpoint }: Pick<Admission, "endpoint">, fields: object = {}, signal?: AbortSignal) {
  return endpoint.dispatcher.request({
    method: "POST",
    path: `${endpoint.basePath}/chat/completions`,
    headers: { ...endpoint.headers, "content-type": "application/json" },
    body: JSON.stringify({ model: endpoint.model, messages: [{ role: "user", content: "Hi" }], ...fields }),
    signal,
  });
}

/** A real `Host` over stand-in engines for one test, which plays its coordinator. */
export class StandInHost {
  readonly standIns: StandIns;
  readonly dataDir = join(scratchFolder(), "data");
  readonly cacheDir = scratchFolder();
  readonly reports: HostReport[] = [];
  said: string[] = [];
  host!: Host;
  #lastId = 0;

  constructor(options: StandInOptions = {}) {
    this.standIns = installStandIns(scratchFolder(), options);
  }

  /** A second start is a restart of the agent, with the same data folder. */
  async start(models: object[], { env = {}, config = {}, prepared = true } = {}): Promise<void> {
    await this.host?.close();
    const context = { ...scratchContext({ ...this.standIns.env, ...env }), cacheDir: this.cacheDir };
    const onReport = (report: HostReport) => this.reports.push(hostReport.parse(report));
    const host = new Host(hostConfig.parse({ models, ...config }), { ...context, dataDir: this.dataDir, onReport });
    onTestFinished(() => host.close());
    this.host = host;
    this.said = context.said;
    await host.start();
    if (prepared) await host.prepared;
  }

  reload(models: object[], config: object = {}): void {
    this.host.reload(() => hostConfig.parse({ models, ...config }));
  }

  get warnings(): string[] {
    return this.said.filter((line) => line.startsWith("Warning: "));
  }

  /** Loads on the first device unless told otherwise. Returns the command's id. */
  command(model: string, action: LaneAction, devices?: string[]): number {
    const first = this.standIns.gpus > 0 ? "GPU-0" : process.platform === "darwin" ? "metal" : "cpu";
    const id = ++this.#lastId;
    this.host.command({ id, model, action, devices: devices ?? (action === "load" ? [first] : []) });
    return id;
  }

  run(model: string, action: LaneAction, devices?: string[]): Promise<LaneReport> {
    this.command(model, action, devices);
    return this.settled(model);
  }

  async settled(model: string): Promise<LaneReport> {
    await expect.poll(() => SETTLED.includes(this.lane(model).state), POLL).toBe(true);
    return this.lane(model);
  }

  history(model: string): LaneReport[] {
    return this.reports.flatMap(({ lanes }) => lanes).filter((lane) => lane.model === model);
  }

  // These four are as last reported.
  lane(model: string): LaneReport {
    return this.history(model).at(-1)!;
  }

  deployment(model: string) {
    return this.reports.flatMap(({ deployments }) => deployments).findLast((entry) => entry.model === model)!;
  }

  get care() {
    return this.reports.findLast(({ care }) => care)?.care;
  }

  get memory() {
    return this.reports.findLast(({ memory }) => memory)!.memory!;
  }

  events<E extends LogEntry["event"]>(event: E): (LogEntry & { event: E })[] {
    return this.standIns.log().filter((entry): entry is LogEntry & { event: E } => entry.event === event);
  }
}
