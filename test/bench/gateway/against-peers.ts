import { durationsMs, play, requestsPerSecond, type Target } from "../load.ts";
import { percentile } from "../percentile.ts";
import { percent, printTable, times, type Verdict } from "../table.ts";
import { installPeer, PEERS, PORTKEY, startPeer } from "./peers.ts";
import { CHAT, chatBody, newKey, ROUNDS, streamLoad, targetOf, withRig } from "./rig.ts";

const WARM_UP_S = 6;
const LOAD_S = 5;
const LATENCY_MS = 2000;
/** Every limit is on, and none is reached. */
const LIMITS = {
  ...{ requests_per_minute: 1e7, tokens_per_minute: 1e9, concurrent: 10_000 },
  ...{ tokens_per_day: 1e12, spend_per_month: 1e12 },
};

type Figures = Awaited<ReturnType<typeof measure>>;

async function streams(target: Target, clients: number) {
  const { durationsMs, faults } = await play(target, streamLoad(clients));
  // A stream that failed or never ended counts as the slowest.
  const all = [...durationsMs, ...faults.map(() => Infinity)];
  return { p50: percentile(all, 0.5), p99: percentile(all, 0.99), failed: faults.length };
}

async function measure(target: Target) {
  const one = { path: CHAT, body: chatBody(), mark: '"stop"', clients: 1, forMs: LATENCY_MS };
  return {
    latencyMs: percentile(await durationsMs(target, one), 0.5),
    rate: await requestsPerSecond(target, CHAT, chatBody(), LOAD_S),
    500: await streams(target, 500),
    1000: await streams(target, 1000),
  };
}

/** The median of each figure, but every failure. */
function summarize(rounds: Figures[]): Figures {
  const median = (pick: (round: Figures) => number) => percentile(rounds.map(pick), 0.5);
  const of = (count: 500 | 1000) => ({
    p50: median((round) => round[count].p50),
    p99: median((round) => round[count].p99),
    failed: rounds.reduce((sum, round) => sum + round[count].failed, 0),
  });
  return {
    rate: median(({ rate }) => rate),
    latencyMs: median(({ latencyMs }) => latencyMs),
    500: of(500),
    1000: of(1000),
  };
}

async function measureInTurn(targets: Map<string, Target>, rounds: number): Promise<[string, Figures][]> {
  const taken = new Map([...targets.keys()].map((name) => [name, [] as Figures[]]));
  for (const target of targets.values()) {
    // If a lone stream fails, the set-up is at fault, and that must not be reported as the gateway's failure.
    await durationsMs(target, streamLoad(1, 20));
    await requestsPerSecond(target, CHAT, chatBody(), WARM_UP_S);
  }
  for (let round = 1; round <= rounds; round++) {
    for (const [name, target] of targets) {
      console.error(`${name}, round ${round} of ${rounds}`);
      taken.get(name)!.push(await measure(target));
    }
  }
  return [...taken].map(([name, figures]) => [name, summarize(figures)]);
}

export async function compareWithPeers(): Promise<Verdict[]> {
  for (const peer of PEERS) installPeer(peer);
  const results = await withRig(async ({ fleet, engine, laneway }) => {
    await fleet.admin("PUT", "/models/instant", { prices: { input: 1e6, output: 2e6 } });
    const quick = new Map([
      ["Direct", targetOf(engine.url, "none")],
      ["Laneway", laneway],
      ["Laneway, with limits", await newKey(fleet, { limits: LIMITS })],
    ]);
    const slow = new Map<string, Target>();
    const running = [];
    try {
      for (const peer of PEERS) {
        running.push(await startPeer(peer, engine.url));
        (peer.slow ? slow : quick).set(peer.name, running.at(-1)!);
      }
      return new Map([...(await measureInTurn(quick, ROUNDS)), ...(await measureInTurn(slow, 1))]);
    } finally {
      await Promise.all(running.map((peer) => peer.stop()));
    }
  });
  const seconds = (ms: number) => (ms === Infinity ? "over 90" : (ms / 1000).toFixed(2));
  const cell = ({ p50, p99, failed }: Figures[500]) =>
    `${seconds(p50)} / ${seconds(p99)} s${failed > 0 ? `; ${failed} failed or unfinished` : ""}`;
  printTable(
    ["", "Requests/s, 64 connections", "Latency p50, 1 connection", "500 streams, p50 / p99", "1,000 streams"],
    [...results].map(([name, each]) => [
      ...[name, Math.round(each.rate).toLocaleString("en"), `${each.latencyMs.toFixed(2)} ms`],
      ...[cell(each[500]), cell(each[1000])],
    ]),
  );
  return judge(results);
}

function judge(results: Map<string, Figures>): Verdict[] {
  const [direct, ours, limited, portkey] = ["Direct", "Laneway", "Laneway, with limits", PORTKEY.name].map(
    (name) => results.get(name)!,
  ) as [Figures, Figures, Figures, Figures];
  const atLeast = (measure: string, ratio: number, floor: number, show: typeof times): Verdict => ({
    ...{ measure, figure: show(ratio) },
    ...{ target: `At least ${show(floor)}`, met: ratio >= floor },
  });
  const stretch = (count: 500 | 1000, at: "p50" | "p99", ceiling: number): Verdict => {
    const [ratio, { failed }] = [ours[count][at] / direct[count][at], ours[count]];
    return {
      measure: `${count.toLocaleString("en")} streams against direct, ${at}`,
      figure: `${times(ratio)}, ${failed} failed`,
      target: `At most ${times(ceiling)}, none failed`,
      met: ratio <= ceiling && failed === 0,
    };
  };
  const added = ({ latencyMs }: Figures) => `${(latencyMs - direct.latencyMs).toFixed(2)} ms`;
  return [
    atLeast("Requests/s against Portkey", ours.rate / portkey.rate, 2, times),
    atLeast("Requests/s against direct", ours.rate / direct.rate, 0.12, percent),
    atLeast("Requests/s with limits, against none", limited.rate / ours.rate, 0.6, percent),
    {
      ...{ measure: "Added latency, p50", figure: added(ours) },
      ...{ target: `At most Portkey's ${added(portkey)}`, met: ours.latencyMs <= portkey.latencyMs },
    },
    stretch(500, "p50", 1.1),
    stretch(500, "p99", 1.25),
    stretch(1000, "p50", 1.3),
  ];
}
