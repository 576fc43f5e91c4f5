import { mkdtempSync, readdirSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { lockDataDir } from "./folder-lock.ts";

/** Far longer than a socket's path may be. */
function longDataDir(): string {
  const folder = mkdtempSync(join(tmpdir(), "lock-"));
  onTestFinished(() => rmSync(folder, { recursive: true }));
  return join(folder, "x".repeat(200));
}

test("keeps out a second process of the same role until it is released", async () => {
  const dataDir = longDataDir();
  const release = await lockDataDir(dataDir, "edge");
  await expect(lockDataDir(dataDir, "edge")).rejects.toThrow(/Another Laneway edge is using/);
  (await lockDataDir(dataDir, "agent"))();
  release();
  (await lockDataDir(dataDir, "edge"))();
  expect(readdirSync(dataDir)).toEqual([]);
});

test("never admits two that start together", async () => {
  const dataDir = longDataDir();
  const results = await Promise.allSettled([1, 2, 3].map(() => lockDataDir(dataDir, "agent")));
  const admitted = results.filter((result) => result.status === "fulfilled");
  expect(admitted.length).toBeLessThanOrEqual(1);
  for (const { value: release } of admitted) release();
});
