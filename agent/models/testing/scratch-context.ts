import { mkdirSync, mkdtempSync, realpathSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { onTestFinished } from "vitest";
import type { SetupContext } from "../../setup-context.ts";

/** A folder that lasts for one test. Its name has a space, as a home folder's may. */
export function scratchFolder(files: Record<string, string | Uint8Array> = {}): string {
  const folder = realpathSync(mkdtempSync(join(tmpdir(), "laneway test-")));
  onTestFinished(() => rmSync(folder, { recursive: true, force: true }));
  for (const [name, content] of Object.entries(files)) {
    mkdirSync(dirname(join(folder, name)), { recursive: true });
    writeFileSync(join(folder, name), content, { mode: 0o755 });
  }
  return folder;
}

export interface ScratchContext extends SetupContext {
  said: string[];
  tasks: { label: string; total: number | null; steps: number[]; finished: boolean }[];
  abort(): void;
}

/** An empty cache, and a reporter that records. */
export function scratchContext(env: NodeJS.ProcessEnv): ScratchContext {
  const controller = new AbortController();
  const said: string[] = [];
  const tasks: ScratchContext["tasks"] = [];
  const reporter: SetupContext["reporter"] = {
    info: (message) => said.push(message),
    warn: (message) => said.push(`Warning: ${message}`),
    task(label, { total }) {
      const task = { label, total, steps: [] as number[], finished: false };
      tasks.push(task);
      return { advance: (done) => task.steps.push(done), finish: () => Object.assign(task, { finished: true }) };
    },
  };
  return {
    cacheDir: scratchFolder(),
    env,
    reporter,
    signal: controller.signal,
    said,
    tasks,
    abort: () => controller.abort(),
  };
}
