import { readFileSync } from "node:fs";
import { Fleet } from "../../harness/fleet.ts";
import { descendantsOf } from "../../harness/process-tree.ts";
import { INSTALL_MS, REAL_ENV, smolLm } from "../../real/real-machine.ts";
import { durationsMs, type Target } from "../load.ts";
import { percentile } from "../percentile.ts";
import { percent, printTable, type Verdict } from "../table.ts";
import { CHAT, chatBody, newKey, targetOf } from "./rig.ts";

const TOKENS = 200;
/** Two replies in a row differ by several times what Laneway adds. */
const PAIRS = 25;
const TARGET = 0.97;

/** The lane's own process, which the agent gave a port and a key. */
function directTo(agentPid: number): Target {
  const { pid, command } = descendantsOf(agentPid).find((each) => /llama-server .*--port/.test(each.command))!;
  const key = /LLAMA_API_KEY=([^\0]+)/.exec(readFileSync(`/proc/${pid}/environ`, "latin1"))![1]!;
  return targetOf(`http://127.0.0.1:${/--port (\d+)/.exec(command)![1]}`, key);
}

/** One real llama-server, called in turn directly and through Laneway. It gets one thread, since Laneway needs a core. */
export async function compareRealTokens(): Promise<Verdict[]> {
  const fleet = await new Fleet().start();
  try {
    const models = [{ name: "instant", ...smolLm(), context_length: 1024, parallel: 1, args: ["--threads", "1"] }];
    const agent = await fleet.addHost({ name: "bench", models }, { env: REAL_ENV, readyWithinMs: INSTALL_MS });
    const body = chatBody({ stream: true, max_tokens: TOKENS, ignore_eos: true, temperature: 0 });
    const tokensPerSecond = async (target: Target) =>
      (TOKENS * 1000) / (await durationsMs(target, { path: CHAT, body, mark: '"length"', clients: 1 }))[0]!;
    const laneway = await newKey(fleet);
    await tokensPerSecond(laneway);
    const direct = directTo(agent.pid);
    const pairs: [number, number][] = [];
    while (pairs.length < PAIRS) pairs.push([await tokensPerSecond(direct), await tokensPerSecond(laneway)]);
    const median = (pick: (pair: [number, number]) => number) => percentile(pairs.map(pick), 0.5);
    const rates = ([0, 1] as const).map((side) => median((pair) => pair[side]).toFixed(1));
    printTable(["Real llama-server", "Direct", "Through Laneway"], [["Tokens/s", ...rates]]);
    const share = median(([alone, through]) => through / alone);
    const measure = "Tokens/s of real `llama-server`, against direct";
    return [{ measure, figure: percent(share), target: `At least ${percent(TARGET)}`, met: share >= TARGET }];
  } finally {
    await fleet.stop();
  }
}
