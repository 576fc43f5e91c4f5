import { mkdirSync, readFileSync, renameSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { scratchFolder } from "../models/testing/scratch-context.ts";
import { watchConfig } from "./watch-config.ts";

test("sees a write, an editor's rename, a new link and a write behind it, once each, and nothing of other files", async () => {
  const folder = scratchFolder({ "host.yaml": "0" });
  const at = (name: string) => join(folder, name);
  const seen: string[] = [];
  const stop = new AbortController();
  onTestFinished(() => stop.abort());
  watchConfig(at("host.yaml"), () => seen.push(readFileSync(at("host.yaml"), "utf8")), stop.signal);
  const changes = [
    () => writeFileSync(at("host.yaml"), "1"),
    () => {
      writeFileSync(at("draft"), "2");
      renameSync(at("draft"), at("host.yaml"));
    },
    () => {
      mkdirSync(at("real"));
      writeFileSync(at("real/host.yaml"), "3");
      symlinkSync(at("real/host.yaml"), at("link"));
      renameSync(at("link"), at("host.yaml"));
    },
    () => writeFileSync(at("real/host.yaml"), "4"),
  ];
  for (const [index, change] of changes.entries()) {
    writeFileSync(at("other"), String(index));
    change();
    await expect.poll(() => seen.length, { timeout: 15_000 }).toBe(index + 1);
  }
  expect(seen).toEqual(["1", "2", "3", "4"]);
});
