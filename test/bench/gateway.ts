// npm run bench:gateway [-- PART...]. Every figure is compared only with others of the same run.
import { compareWithPeers } from "./gateway/against-peers.ts";
import { timeFirstAnswer } from "./gateway/first-answer.ts";
import { compareHostCounts } from "./gateway/many-hosts.ts";
import { compareRealTokens } from "./gateway/real-tokens.ts";
import { compareTranslations } from "./gateway/translation.ts";
import { printVerdicts, type Verdict } from "./table.ts";

const PARTS: Record<string, () => Promise<Verdict[]>> = {
  peers: compareWithPeers,
  hosts: compareHostCounts,
  start: timeFirstAnswer,
  real: compareRealTokens,
  dialects: compareTranslations,
};

const names = process.argv.length > 2 ? process.argv.slice(2) : Object.keys(PARTS);
const unknown = names.find((name) => !Object.hasOwn(PARTS, name));
if (unknown) throw new Error(`There is no part "${unknown}". The parts are ${Object.keys(PARTS).join(", ")}.`);
const verdicts: Verdict[] = [];
for (const name of names) verdicts.push(...(await PARTS[name]!()));
printVerdicts(verdicts);
