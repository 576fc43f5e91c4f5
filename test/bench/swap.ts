// Replays a trace through workerd, the agent and stand-in vLLM processes, and compares it with the simulator.
// Usage: npm run bench:swap [-- HOST.json TRACE.csv]
import { setTimeout as delay } from "node:timers/promises";
import { Pool } from "undici";
import { readTextFile } from "../../agent/index.ts";
import {
  type HostSpec,
  parseHostFile,
  parseTraceFile,
  simulate,
  summarize,
  type TraceRequest,
} from "../../coordinator/simulator/index.ts";
import { Fleet } from "../harness/fleet.ts";
import { installStandIns, type StandIns } from "../stand-ins/install-stand-ins.ts";
import { percentile } from "./percentile.ts";
import { REPLAY_HOST, replayTrace } from "./workloads.ts";

const SPEED = 10;
const TOLERANCE = 0.25;
const ASSUMED_SERVICE_MS = 5000;
const OUTCOMES = { load: "ready", wake: "ready", sleep: "asleep", stop: "stopped" } as const;
const HOST = "bench";
const MAX_INPUT_BYTES = 16 * 1024 * 1024;

function readInputs(): { host: HostSpec; trace: TraceRequest[] } {
  const [hostFile, traceFile] = process.argv.slice(2);
  if (!hostFile || !traceFile) return { host: REPLAY_HOST, trace: replayTrace() };
  const host = parseHostFile(readTextFile(hostFile, MAX_INPUT_BYTES), hostFile);
  const models = host.models.map(({ name }) => name);
  return {
    host,
    trace: parseTraceFile(readTextFile(traceFile, MAX_INPUT_BYTES), traceFile, [{ name: hostFile, models }]),
  };
}

/** Writes each stand-in's behaviour, which it reads as it starts, and returns the host's models. */
function modelsOf(host: HostSpec, standIns: StandIns, agentMs = { sleep: 0, wake: 0 }): object[] {
  return host.models.map((model) => ({
    name: model.name,
    gpus: model.gpus,
    parallel: model.parallel,
    memory: `${model.awake_mib} MiB`,
    source: standIns.safetensors(model.name, {
      awakeMib: model.awake_mib,
      asleepMib: model.asleep_mib,
      sharedSlowdown: host.shared_slowdown,
      loadMs: model.load_ms / SPEED,
      sleepMs: Math.max(0, model.sleep_ms / SPEED - agentMs.sleep),
      wakeMs: Math.max(0, model.wake_ms / SPEED - agentMs.wake),
      prefillMs: model.prefill_ms / SPEED,
      tokenMs: model.token_ms / SPEED,
      tokenMsPerRequest: model.token_ms_per_request / SPEED,
    }),
  }));
}

async function steer(fleet: Fleet, model: string, ...actions: (keyof typeof OUTCOMES)[]): Promise<void> {
  for (const action of actions) {
    await fleet.admin("POST", `/providers/${HOST}/lanes`, { model, action });
    const deadline = AbortSignal.timeout(120_000);
    while ((await fleet.laneState(HOST, model)) !== OUTCOMES[action]) await delay(100, null, { signal: deadline });
  }
}

/**
 * The simulator starts with every lane asleep. Until a model has served a request the planner assumes 5 s for one,
 * which this clock would make 50, so each also serves one of that length on the trace's clock.
 */
async function putToSleep(fleet: Fleet, host: HostSpec): Promise<void> {
  for (const { name: model, token_ms } of host.models) {
    await steer(fleet, model, "load");
    await fleet.chat(model, { stand_in: { tokens: Math.round(ASSUMED_SERVICE_MS / token_ms) } });
    await steer(fleet, model, "sleep", "wake", "sleep");
  }
}

/**
 * The agent reads the devices around each transition, and that does not run ten times faster. A host file's times are
 * for whole transitions, so the agent's share is measured on a first start and taken off the stand-ins' on a second.
 */
async function calibrate(fleet: Fleet, host: HostSpec, standIns: StandIns): Promise<void> {
  await putToSleep(fleet, host);
  const { deployments } = (await fleet.provider(HOST))!;
  const excessMs = (cost: "sleep_ms" | "wake_ms") =>
    percentile(
      host.models.map(
        (model) => deployments.find((each) => each.model === model.name)!.costs[cost]! - model[cost] / SPEED,
      ),
      0.5,
    );
  const agentMs = { sleep: excessMs("sleep_ms"), wake: excessMs("wake_ms") };
  console.error(`The agent's share is ${agentMs.sleep} ms of a sleep, and ${agentMs.wake} ms of a wake`);
  modelsOf(host, standIns, agentMs);
  for (const { name } of host.models) await steer(fleet, name, "stop");
  await putToSleep(fleet, host);
}

/** Seconds on the trace's own clock. */
async function replay(fleet: Fleet, trace: TraceRequest[]): Promise<{ ttft_s: number; total_s: number }[]> {
  const pool = new Pool(fleet.edge.url);
  const headers = { authorization: `Bearer ${fleet.edge.adminKey}` };
  const startMs = performance.now();
  const send = async ({ arrival_ms, model, prompt_tokens, max_tokens, output_tokens }: TraceRequest) => {
    const dueMs = startMs + arrival_ms / SPEED;
    const elapsedS = () => ((performance.now() - dueMs) * SPEED) / 1000;
    await delay(dueMs - performance.now());
    const messages = [{ role: "user", content: "word".repeat(prompt_tokens) }];
    const body = JSON.stringify({ model, messages, max_tokens, stream: true, stand_in: { tokens: output_tokens } });
    let ttft_s: number | undefined;
    let tail = "";
    for await (const chunk of (await pool.request({ method: "POST", path: "/v1/chat/completions", headers, body }))
      .body) {
      tail = (tail + chunk).slice(-500);
      if (ttft_s === undefined && chunk.includes("data:")) ttft_s = elapsedS();
    }
    if (!tail.endsWith("[DONE]\n\n")) throw new Error(`A request for ${model} failed: ${tail}`);
    return { ttft_s: ttft_s!, total_s: elapsedS() };
  };
  return Promise.all(trace.map(send)).finally(() => pool.destroy());
}

const { host, trace } = readInputs();
const simulated = summarize(simulate(host, trace));
const fleet = await new Fleet().start();
try {
  const standIns = installStandIns(`${fleet.folder}/stand-ins`, { gpusMib: host.gpus_mib });
  await fleet.addHost({ name: HOST, models: modelsOf(host, standIns) }, { env: standIns.env });
  console.error("Loading each model, and measuring its sleep and wake");
  await calibrate(fleet, host, standIns);
  const before = standIns.log().length;
  console.error(`Replaying ${trace.length} requests at ${SPEED} times the speed`);
  const live = await replay(fleet, trace);
  const count = (event: string) =>
    standIns
      .log()
      .slice(before)
      .filter((entry) => entry.event === event).length;

  console.log("| | Simulated | Live | Difference |\n| --- | --- | --- | --- |");
  for (const [field, label] of [
    ["ttft_s", "Time to first token"],
    ["total_s", "Total latency"],
  ] as const) {
    for (const [name, share] of [
      ["p50", 0.5],
      ["p95", 0.95],
    ] as const) {
      const [expected, seen] = [
        simulated[field][name]!,
        percentile(
          live.map((each) => each[field]),
          share,
        ),
      ];
      const difference = seen / expected - 1;
      console.log(
        `| ${label}, ${name} | ${expected.toFixed(1)} s | ${seen.toFixed(1)} s | ${(difference * 100).toFixed(0)}% |`,
      );
      if (Math.abs(difference) > TOLERANCE) process.exitCode = 1;
    }
  }
  console.log(
    `| Wakes | ${simulated.wakes} | ${count("wake")} | |\n| Loads | ${simulated.loads} | ${count("start")} | |`,
  );
  const harm = count("out_of_memory") + count("request_while_asleep");
  if (harm > 0) throw new Error(`${harm} times an engine ran out of memory, or got a request in its sleep`);
} finally {
  await fleet.stop();
}
