// Compares an instant stand-in engine, called directly and through Laneway with an ordinary key, within one run.
import autocannon from "autocannon";
import { Fleet, HELLO } from "../harness/fleet.ts";
import { startExternalEngine } from "../stand-ins/external-engine.ts";
import { durationsMs, type Target } from "./load.ts";
import { percentile } from "./percentile.ts";
import { compareTranslations } from "./translation.ts";

const PATH = "/v1/chat/completions";
const ROUNDS = 3;
const LOAD = { connections: 64, duration: 8 };
const LATENCY_REQUESTS = 2000;
const STREAMS = { count: 500, tokens: 200, token_ms: 20 };
const TARGETS = { minShare: 0.09, maxStretch: 0.15 };

const bodyOf = (fields: object = {}) => JSON.stringify({ model: "instant", messages: HELLO, ...fields });
const percent = (share: number) => `${(share * 100).toFixed(1)}%`;

async function requestsPerSecond({ origin, headers }: Target): Promise<number> {
  const result = await autocannon({ url: origin + PATH, method: "POST", headers, body: bodyOf(), ...LOAD });
  const failed = result.errors + result.non2xx;
  if (failed > 0) throw new Error(`${failed} requests to ${origin} failed`);
  return result["2xx"] / result.duration;
}

async function measure(target: Target) {
  const rate = await requestsPerSecond(target);
  const latency = await durationsMs(target, {
    path: PATH,
    body: bodyOf(),
    mark: '"stop"',
    clients: 1,
    each: LATENCY_REQUESTS,
  });
  const { count, ...stand_in } = STREAMS;
  const streams = await durationsMs(target, {
    path: PATH,
    body: bodyOf({ stream: true, stand_in }),
    mark: "[DONE]",
    clients: count,
  });
  return {
    rate,
    latencyMs: percentile(latency, 0.5),
    p50Ms: percentile(streams, 0.5),
    p99Ms: percentile(streams, 0.99),
  };
}

const engine = await startExternalEngine({ logging: false });
const fleet = await new Fleet().start();
try {
  const agent = await fleet.addHost({ name: "bench", models: [{ name: "instant", url: engine.url }] });
  const { key } = await fleet.admin("POST", "/keys", { name: "bench" });
  const headers = { "content-type": "application/json", authorization: `Bearer ${key}` };
  const targets = [new URL(engine.url).origin, fleet.edge.url].map((origin) => ({ origin, headers }));
  // The first round warms the compilers, and is left out.
  const rounds: Awaited<ReturnType<typeof measure>>[][] = [];
  for (let round = 0; round <= ROUNDS; round++) {
    console.error(round === 0 ? "Warming up" : `Round ${round} of ${ROUNDS}`);
    rounds.push([await measure(targets[0]!), await measure(targets[1]!)]);
  }
  const median = (side: number, field: keyof (typeof rounds)[0][0]) =>
    percentile(
      rounds.slice(1).map((round) => round[side]![field]),
      0.5,
    );
  const share = median(1, "rate") / median(0, "rate");
  const stretch = (field: "p50Ms" | "p99Ms") => median(1, field) / median(0, field) - 1;
  const cells = (side: number) => [
    Math.round(median(side, "rate")),
    `${median(side, "latencyMs").toFixed(2)} ms`,
    `${(median(side, "p50Ms") / 1000).toFixed(2)} / ${(median(side, "p99Ms") / 1000).toFixed(2)} s`,
  ];
  const added = `+${(median(1, "latencyMs") - median(0, "latencyMs")).toFixed(2)} ms`;
  for (const row of [
    [
      `Median of ${ROUNDS} rounds`,
      `Requests/s, ${LOAD.connections} connections`,
      "Latency p50, 1 connection",
      `${STREAMS.count} streams, duration p50 / p99`,
    ],
    ["---", "---", "---", "---"],
    ["Direct", ...cells(0)],
    ["Through Laneway", ...cells(1)],
    ["Against direct", percent(share), added, `+${percent(stretch("p50Ms"))} / +${percent(stretch("p99Ms"))}`],
    ["Target", `at least ${percent(TARGETS.minShare)}`, "", `at most +${percent(TARGETS.maxStretch)} at p50`],
  ]) {
    console.log(`| ${row.join(" | ")} |`);
  }
  if (share < TARGETS.minShare || stretch("p50Ms") > TARGETS.maxStretch) process.exitCode = 1;

  const steer = (stand_in: object) => fleet.admin("PUT", "/models/instant", { default_parameters: { stand_in } });
  const subject = { ...targets[1]!, launcherPid: fleet.edge.pid, agentPid: agent.pid, steer };
  if (!(await compareTranslations(subject))) process.exitCode = 1;
} finally {
  await Promise.all([fleet.stop(), engine.stop()]);
}
