import { spawn } from "node:child_process";
import { once } from "node:events";
import { expect, onTestFinished, test } from "vitest";
import { isAlive } from "../../test/stand-ins/engine/fake-gpus.ts";
import { ProcessGroup } from "./process-group.ts";

const STUBBORN = { command: "/bin/sh", args: ["-c", "trap '' TERM; /bin/sleep 600 & echo $!; wait"], env: {} };

test("what ignores the request to stop is killed", async () => {
  const lines: string[] = [];
  const group = new ProcessGroup({ ...STUBBORN, onLine: (line) => lines.push(line) });
  await expect.poll(() => lines, { timeout: 15_000 }).toHaveLength(1);
  await group.stop(10);
  expect((await group.exited).description).toBe("was killed by SIGKILL");
  expect(isAlive(Number(lines[0]))).toBe(false);
});

test("a group does not outlive an owner that is killed", async () => {
  const script = `import { ProcessGroup } from ${JSON.stringify(new URL("process-group.ts", import.meta.url))};
    new ProcessGroup({ ...${JSON.stringify(STUBBORN)}, onLine: console.log });`;
  const owner = spawn(process.execPath, ["--input-type=module", "-e", script]);
  onTestFinished(() => void owner.kill("SIGKILL"));
  const pid = Number(String(await once(owner.stdout, "data")));
  expect(isAlive(pid)).toBe(true);
  owner.kill("SIGKILL");
  await expect.poll(() => isAlive(pid), { timeout: 15_000 }).toBe(false);
});
