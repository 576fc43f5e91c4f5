import { spawn } from "node:child_process";
import { randomUUID } from "node:crypto";
import { once } from "node:events";
import { cpSync, readdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, onTestFinished, test } from "vitest";
import { isAlive } from "../../test/stand-ins/engine/fake-gpus.ts";
import { scratchFolder } from "../models/testing/scratch-context.ts";
import { ProcessGroup } from "./process-group.ts";
import { ProcessRecord } from "./process-record.ts";
import { listFromPs, listProcesses } from "./process-table.ts";

const POLL = { timeout: 15_000 };
/** One child has no environment, and the other leaves the group. */
const ENGINE = `const { spawn } = require("node:child_process");
  const children = [{ env: {} }, { detached: true }].map((options) => spawn("/bin/sleep", ["600"], options));
  console.log(JSON.stringify([process.pid, ...children.map(({ pid }) => pid)]));`;
const SPEC = { command: process.execPath, args: ["-e", ENGINE], env: {} };

function endAtFinish(pids: number[]): number[] {
  onTestFinished(() => {
    for (const pid of pids.filter(isAlive)) process.kill(pid, "SIGKILL");
  });
  return pids;
}

/** An agent with one engine, and no watchdog: as if `kill -9` had taken that too. */
async function startAgent(list: typeof listProcesses) {
  const folder = scratchFolder();
  const script = `import { spawn } from "node:child_process";
    import { ProcessRecord } from ${JSON.stringify(new URL("process-record.ts", import.meta.url))};
    import { ${list.name} as list } from ${JSON.stringify(new URL("process-table.ts", import.meta.url))};
    const record = ProcessRecord.open(${JSON.stringify(folder)}, list);
    const engine = spawn(process.execPath, ${JSON.stringify(SPEC.args)}, { env: record.env, detached: true });
    record.noteLeader(engine.pid);
    engine.stdout.pipe(process.stdout);`;
  const agent = spawn(process.execPath, ["--input-type=module", "-e", script]);
  endAtFinish([agent.pid!]);
  const pids = endAtFinish(JSON.parse(String(await once(agent.stdout, "data"))));
  const kill = () => agent.kill("SIGKILL") && once(agent, "exit");
  return { folder, pids, kill };
}

describe.each([
  ["this system's table", listProcesses],
  ["ps, as on macOS", listFromPs],
])("through %s", (_, list) => {
  test("the next start ends a killed agent's engine and all its children, and not another agent's", async () => {
    const [killed, other] = await Promise.all([startAgent(list), startAgent(list)]);
    await killed.kill();
    const copied = scratchFolder();
    cpSync(other.folder, copied, { recursive: true });
    expect(await ProcessRecord.reap(copied, list)).toBe(0);
    expect(await ProcessRecord.reap(killed.folder, list)).toBe(3);
    expect([killed.pids.filter(isAlive), other.pids.filter(isAlive)]).toEqual([[], other.pids]);
    expect(readdirSync(killed.folder)).toEqual([]);
  });

  test("a process that has only the same id, in this boot or another, is left alone", async () => {
    const [pid] = endAtFinish([spawn("/bin/sleep", ["600"], { detached: true }).pid!]);
    const { started } = list().find((entry) => entry.pid === pid)!;
    const folder = scratchFolder({ [randomUUID()]: '{"leader":', "notes.txt": "" });
    for (const other of [`${started}0`, started.replace(/^\S+/, randomUUID())]) {
      writeFileSync(join(folder, randomUUID()), JSON.stringify({ leader: { pid, started: other } }));
    }
    expect(await ProcessRecord.reap(folder, list)).toBe(0);
    expect([isAlive(pid!), readdirSync(folder)]).toEqual([true, ["notes.txt"]]);
  });
});

test("children die with a leader that was killed first, even one that left its group", async () => {
  const lines: string[] = [];
  const recordFolder = scratchFolder();
  const group = new ProcessGroup({ ...SPEC, recordFolder, onLine: (line) => lines.push(line) });
  await expect.poll(() => lines, POLL).toHaveLength(1);
  const pids = endAtFinish(JSON.parse(lines[0]!));
  process.kill(pids[0]!, "SIGKILL");
  await group.exited;
  await group.stop(0);
  expect([pids.filter(isAlive), readdirSync(recordFolder)]).toEqual([[], []]);
});
