// Watches the dashboard in Chromium while hosts, played over real tunnels, keep changing.
// Usage: node test/bench/dashboard.ts [HOSTS] [SECONDS]
import { setTimeout as delay } from "node:timers/promises";
import type { Page } from "playwright-core";
import WebSocket from "ws";
import type { HostItem } from "../../schema/admin.ts";
import type { DeploymentReport, LaneReport, MemoryReport } from "../../schema/host-report.ts";
import { FrameType } from "../../schema/tunnel/frames.ts";
import type { AgentMessage } from "../../schema/tunnel/messages.ts";
import { JOIN_PATH, PING, PROTOCOL_HEADER, PROTOCOL_VERSION, TUNNEL_PATH } from "../../schema/tunnel/protocol.ts";
import { launchChromium, openPage, settled, signInWithKey } from "../browser/chromium.ts";
import { Fleet } from "../harness/fleet.ts";
import { TunnelPeer } from "../harness/tunnel-peer.ts";
import { percentile } from "./percentile.ts";
import { percent, printTable, printVerdicts } from "./table.ts";

const HOSTS = Number(process.argv[2] ?? 100);
const SECONDS = Number(process.argv[3] ?? 20);
const LANES_EACH = 10;
const MODELS = 50;
const GPUS = ["GPU-0", "GPU-1"];
const REPORT_MS = 1000;
const SWITCH_EVERY_REPORTS = 10;
/** Only one frame in 60 takes an update, so p95 would hide a stall at every one. */
const FRAME_SHARE = 0.99;
const MAX_FRAME_MS = 50;
const MAX_SCRIPT_KB = 250;

function deploymentOf(model: string): DeploymentReport {
  return {
    ...{ model, type: "chat", engine: "vllm", status: "available", detail: null, gpus: 1, parallel: 8 },
    ...{ context_length: 8192, can_sleep: true, pinned: false, sleep_after_ms: null, stop_after_ms: null },
    footprint: { awake_mib: 12_000, asleep_mib: 500, asleep_ram_mib: 0, source: "measured" },
    costs: { load_ms: 30_000, wake_ms: 2000, sleep_ms: 1000, stop_ms: 500, service_ms: 3000 },
  };
}

function laneOf(model: string, index: number, state: "ready" | "asleep"): LaneReport {
  const ttftMs = Math.round(100 + 400 * Math.random());
  const signals = {
    running: 0,
    waiting: 0,
    kv_cache_usage: Math.round(100 * Math.random()) / 100,
    ttft_ms: { p50: ttftMs, p95: 2 * ttftMs },
    service_ms: null,
  };
  return {
    model,
    state,
    devices: [GPUS[index % GPUS.length]!],
    command_id: 0,
    state_ms: 0,
    idle_ms: 0,
    failures: 0,
    error: null,
    signals,
  };
}

function memoryNow(): MemoryReport {
  const devices = GPUS.map((id) => ({
    ...{
      id,
      name: "Played GPU",
      kind: "gpu" as const,
      memory_total_mib: 81_920,
      memory_free_mib: null,
      memory_other_mib: 400,
    },
    ...{
      utilization_percent: Math.round(100 * Math.random()),
      temperature_c: 60,
      power_w: Math.round(300 * Math.random()),
    },
  }));
  return { devices, ram: null, limit_mib: null };
}

/** Each second its devices' readings and one lane's signals change, and every tenth a lane sleeps or wakes. */
async function playHost(fleet: Fleet, number: number, token: string): Promise<void> {
  const name = `host-${number}`;
  const { credential } = await (await fleet.call("POST", JOIN_PATH, { name }, { key: token })).json();
  const headers = { authorization: `Bearer ${credential}`, [PROTOCOL_HEADER]: String(PROTOCOL_VERSION) };
  const peer = new TunnelPeer(new WebSocket(`${fleet.edge.url}${TUNNEL_PATH}?name=${name}`, { headers }));
  const models = Array.from({ length: LANES_EACH }, (_, index) => `model-${(number * 7 + index) % MODELS}`);
  const awake = models.map((_, index) => index % 3 !== 0);
  const lane = (index: number): LaneReport => laneOf(models[index]!, index, awake[index] ? "ready" : "asleep");
  const sendInventory = (): void => {
    const inventory = {
      memory: memoryNow(),
      deployments: models.map(deploymentOf),
      lanes: models.map((_, index) => lane(index)),
    };
    peer.sendJson(FrameType.control, 0, { type: "inventory", labels: {}, inventory } satisfies AgentMessage);
  };
  await peer.next(FrameType.control);
  sendInventory();
  void (async () => {
    for (;;) if ((await peer.next(FrameType.control)).value.type === "sync") sendInventory();
  })();
  let reports = number;
  setInterval(() => {
    const index = Math.floor(Math.random() * LANES_EACH);
    if (++reports % SWITCH_EVERY_REPORTS === 0) awake[index] = !awake[index];
    peer.socket.send(PING);
    peer.sendJson(FrameType.control, 0, {
      type: "report",
      report: { memory: memoryNow(), deployments: [], lanes: [lane(index)] },
    } satisfies AgentMessage);
  }, REPORT_MS);
}

/** The gaps between frames, and the tasks of over 50 ms, while the page scrolls up and down. */
function watchFrames(page: Page): Promise<{ gapsMs: number[]; longTasksMs: number[] }> {
  return page.evaluate(async (seconds) => {
    const gapsMs: number[] = [];
    const longTasksMs: number[] = [];
    new PerformanceObserver((list) => longTasksMs.push(...list.getEntries().map(({ duration }) => duration))).observe({
      type: "longtask",
    });
    const startMs = await new Promise(requestAnimationFrame);
    for (let lastMs = startMs; lastMs - startMs < seconds * 1000; ) {
      const nowMs = await new Promise(requestAnimationFrame);
      gapsMs.push(nowMs - lastMs);
      scrollTo(0, 1000 * (1 - Math.cos((nowMs - startMs) / 1500)));
      lastMs = nowMs;
    }
    return { gapsMs, longTasksMs };
  }, SECONDS);
}

/** As sent, to a browser with an empty cache. */
function scriptKb(page: Page): Promise<number> {
  return page.evaluate(
    () =>
      (performance.getEntriesByType("resource") as PerformanceResourceTiming[])
        .filter(({ name }) => name.endsWith(".js"))
        .reduce((sum, { encodedBodySize }) => sum + encodedBodySize, 0) / 1000,
  );
}

async function measure(page: Page, name: string, path: string) {
  const messages: { atMs: number; text: string }[] = [];
  let closed = false;
  page.once("websocket", (socket) => {
    socket.on("framereceived", ({ payload }) => messages.push({ atMs: Date.now(), text: String(payload) }));
    socket.on("close", () => {
      closed = true;
    });
  });
  await page.goto(path);
  await page.getByText("Live", { exact: true }).waitFor();
  await settled(page);
  await delay(2 * REPORT_MS);
  const fromMs = Date.now();
  const { gapsMs, longTasksMs } = await watchFrames(page);
  const seconds = (Date.now() - fromMs) / 1000;
  const updates = messages.filter(({ atMs }) => atMs >= fromMs).map(({ text }) => text);
  const snapshot = messages[0]!.text;

  // A page with little to show, or no changes to take, would be smooth for the wrong reason.
  const lanes = Object.values<HostItem>(JSON.parse(snapshot).providers).flatMap((host) => host.lanes).length;
  if (lanes !== HOSTS * LANES_EACH) throw new Error(`${name} was sent ${lanes} lanes of ${HOSTS * LANES_EACH}.`);
  const patches = updates.filter((text) => JSON.parse(text).providers).length;
  if (closed) throw new Error(`${name} lost its socket.`);
  if (patches < seconds / 2) throw new Error(`${name} got only ${patches} changes in ${seconds.toFixed(0)} s.`);

  const kbOf = (text: string): number => Buffer.byteLength(text) / 1000;
  const largestKb = Math.max(...updates.map(kbOf));
  const frameMs = percentile(gapsMs, FRAME_SHARE);
  const loadKb = await scriptKb(page);
  const row = [
    name,
    loadKb.toFixed(0),
    [percentile(gapsMs, 0.5), frameMs, Math.max(...gapsMs)].map((ms) => ms.toFixed(0)).join(" / "),
    longTasksMs.length,
    kbOf(snapshot).toFixed(0),
    largestKb.toFixed(1),
    (updates.length / seconds).toFixed(2),
  ];
  // A window may hold a message at each of its ends.
  return { row, loadKb, frameMs, updateShare: largestKb / kbOf(snapshot), perSecond: (updates.length - 1) / seconds };
}

const fleet = await new Fleet().start();
const browser = await launchChromium();
try {
  const { token } = await fleet.admin("POST", "/join-tokens", { uses: HOSTS });
  for (let number = 0; number < HOSTS; number++) await playHost(fleet, number, token);
  const entry = await openPage(browser, fleet.edge.url);
  await signInWithKey(entry, fleet.edge.adminKey);
  await entry.getByText(`${HOSTS} of ${HOSTS} online`).waitFor();
  const storageState = await entry.context().storageState();
  await entry.close();
  const paths = { Overview: "/", Host: `/hosts/${(await fleet.provider("host-0"))!.id}`, Models: "/models" };
  const results: Awaited<ReturnType<typeof measure>>[] = [];
  for (const [name, path] of Object.entries(paths)) {
    const page = await openPage(browser, fleet.edge.url, { storageState });
    results.push(await measure(page, name, path));
    await page.close();
  }
  console.log(`${HOSTS} hosts and ${HOSTS * LANES_EACH} lanes, each page scrolling for ${SECONDS} s`);
  printTable(
    [
      "Page",
      "JavaScript, kB",
      "Frame p50 / p99 / worst, ms",
      "Long tasks",
      "Snapshot, kB",
      "Largest update, kB",
      "Updates/s",
    ],
    results.map(({ row }) => row),
  );
  const worst = (figure: "loadKb" | "frameMs" | "updateShare" | "perSecond"): number =>
    Math.max(...results.map((each) => each[figure]));
  printVerdicts([
    {
      measure: "Compressed JavaScript on a first load",
      figure: `${worst("loadKb").toFixed(0)} kB`,
      target: `under ${MAX_SCRIPT_KB} kB`,
      met: worst("loadKb") < MAX_SCRIPT_KB,
    },
    {
      measure: "Frame time, p99 on the slowest page",
      figure: `${worst("frameMs").toFixed(0)} ms`,
      target: `three frames (${MAX_FRAME_MS} ms)`,
      met: Math.round(worst("frameMs")) <= MAX_FRAME_MS,
    },
    {
      measure: "The largest update, as a share of the snapshot",
      figure: percent(worst("updateShare")),
      target: "changes only (under 25%)",
      met: worst("updateShare") < 0.25,
    },
    {
      measure: "Updates a second",
      figure: worst("perSecond").toFixed(2),
      target: "at most 1",
      met: worst("perSecond") <= 1,
    },
  ]);
} finally {
  await browser.close();
  await fleet.stop();
}
process.exit();
