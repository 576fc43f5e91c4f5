// The part of the gateway benchmark that compares translated streams with passed-through ones. It reads /proc.
import { readFileSync } from "node:fs";
import { HELLO } from "../../harness/fleet.ts";
import { durationsMs } from "../load.ts";
import { percentile } from "../percentile.ts";
import { printTable, times, type Verdict } from "../table.ts";
import { type Rig, ROUNDS, withRig } from "./rig.ts";

/** Few enough that the edge keeps up, so chunks do not merge and each is paid for in full. */
const PACED = { clients: 50, tokens: 400, token_ms: 20 };
const LONG_TOKENS = [40_000, 400_000];
const MAX_CPU_RATIO = 2;
const MICROSECONDS_PER_TICK = 10_000;

const DIALECTS = [
  { name: "Passed through", path: "/v1/chat/completions", fields: { messages: HELLO }, mark: "[DONE]" },
  { name: "Responses", path: "/v1/responses", fields: { input: "Hello" }, mark: "response.completed" },
  { name: "Anthropic", path: "/v1/messages", fields: { messages: HELLO, max_tokens: 1e7 }, mark: "message_stop" },
  { name: "Ollama", path: "/api/chat", fields: { messages: HELLO }, mark: '"done":true' },
];

function cpuMicroseconds(pid: number): number {
  const stat = readFileSync(`/proc/${pid}/stat`, "latin1");
  const [user, system] = stat
    .slice(stat.lastIndexOf(")") + 2)
    .split(" ")
    .slice(11, 13);
  return (Number(user) + Number(system)) * MICROSECONDS_PER_TICK;
}

function residentMib(pid: number): number {
  return Number(/VmRSS:\s*(\d+)/.exec(readFileSync(`/proc/${pid}/status`, "latin1"))![1]) / 1024;
}

export const compareTranslations = (): Promise<Verdict[]> => withRig(compare);

async function compare({ fleet, laneway, agentPid, workerdPid: workerd }: Rig): Promise<Verdict[]> {
  // A translated request cannot carry the stand-in's field.
  const steer = (stand_in: object) => fleet.admin("PUT", "/models/instant", { default_parameters: { stand_in } });
  const run = ({ path, fields, mark }: (typeof DIALECTS)[0], clients: number) =>
    durationsMs(laneway, { path, mark, clients, body: JSON.stringify({ model: "instant", stream: true, ...fields }) });

  const { clients, ...paced } = PACED;
  await steer(paced);
  const spent = () => [workerd, fleet.edge.pid, agentPid].map(cpuMicroseconds);
  const costs = DIALECTS.map(() => ({ edge: [] as number[], all: [] as number[] }));
  for (let round = 0; round < ROUNDS; round++) {
    for (const [index, dialect] of DIALECTS.entries()) {
      const before = spent();
      await run(dialect, clients);
      const used = spent().map((after, at) => (after - before[at]!) / (clients * paced.tokens));
      costs[index]!.edge.push(used[0]!);
      costs[index]!.all.push(used.reduce((sum, each) => sum + each));
    }
  }

  const lengths = LONG_TOKENS.map((tokens) => tokens.toLocaleString("en")).join(" / ");
  const rows = [];
  const median = (index: number, part: "edge" | "all") => percentile(costs[index]![part], 0.5);
  const ratio = (index: number, part: "edge" | "all") => median(index, part) / median(0, part);
  for (const [index, dialect] of DIALECTS.entries()) {
    const growths = [];
    for (const tokens of LONG_TOKENS) {
      await steer({ tokens });
      const startMib = residentMib(workerd);
      let peakMib = startMib;
      const watch = setInterval(() => {
        peakMib = Math.max(peakMib, residentMib(workerd));
      }, 20);
      await run(dialect, 1).finally(() => clearInterval(watch));
      growths.push(Math.round(peakMib - startMib));
    }
    const cell = (part: "edge" | "all") => `${median(index, part).toFixed(0)} µs, ${ratio(index, part).toFixed(2)}×`;
    rows.push([dialect.name, cell("all"), cell("edge"), `${growths.join(" / ")} MiB`]);
  }
  printTable(
    ["Stream", "CPU per chunk, all of Laneway", "In workerd alone", `Peak growth of workerd, ${lengths} tokens`],
    rows,
  );
  const worst = Math.max(...DIALECTS.map((_, index) => ratio(index, "edge")));
  const target = `At most ${times(MAX_CPU_RATIO)}`;
  return [{ measure: "CPU per translated chunk", figure: times(worst), target, met: worst <= MAX_CPU_RATIO }];
}
