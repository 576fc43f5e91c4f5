import { spawn } from "node:child_process";
import { once } from "node:events";
import { join } from "node:path";
import { setTimeout as delay } from "node:timers/promises";
import { expect, onTestFinished, test } from "vitest";
import { withCacheLock } from "./cache-lock.ts";
import { scratchContext } from "./testing/scratch-context.ts";

const HOLDER = `
  const [module, cacheDir, path] = process.argv.slice(1);
  const { withCacheLock } = await import(module);
  await withCacheLock({ path, label: "it" }, { cacheDir, signal: new AbortController().signal }, () => {
    console.log("held");
    return new Promise(() => {});
  });`;

test("lets in one caller at a time", async () => {
  const context = scratchContext({});
  let inside = 0;
  const enter = async () => {
    inside++;
    await delay(5);
    return inside--;
  };
  const lock = { path: join(context.cacheDir, "a"), label: "a" };
  const counts = await Promise.all(Array.from({ length: 6 }, () => withCacheLock(lock, context, enter)));
  expect(counts).toEqual([1, 1, 1, 1, 1, 1]);
});

test("waits for another process, and takes over when that one is killed", async () => {
  const context = scratchContext({});
  const path = join(context.cacheDir, "a");
  const module = new URL("./cache-lock.ts", import.meta.url).href;
  const holder = spawn(process.execPath, ["--input-type=module", "-e", HOLDER, module, context.cacheDir, path]);
  onTestFinished(() => void holder.kill("SIGKILL"));
  await once(holder.stdout, "data");

  expect(await withCacheLock({ path: `${path}2`, label: "other" }, context, async () => "free")).toBe("free");
  const waiting = withCacheLock({ path, label: "a" }, context, async () => holder.killed);
  await expect.poll(() => context.said, { timeout: 10_000 }).toEqual([expect.stringContaining("Waiting for a")]);
  holder.kill("SIGKILL");
  expect(await waiting).toBe(true);
});
