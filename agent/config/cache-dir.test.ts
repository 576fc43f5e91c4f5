import { expect, test } from "vitest";
import { defaultCacheDir } from "./cache-dir.ts";

test.each([
  [{ LANEWAY_CACHE_DIR: "~/big", XDG_CACHE_HOME: "/xdg" }, "linux", "/home/a/big"],
  [{ XDG_CACHE_HOME: "/xdg" }, "linux", "/xdg/laneway"],
  [{ LANEWAY_CACHE_DIR: "", XDG_CACHE_HOME: "relative" }, "linux", "/home/a/.cache/laneway"],
  [{}, "darwin", "/home/a/Library/Caches/laneway"],
] as const)("%o on %s gives %s", (env, platform, expected) => {
  expect(defaultCacheDir({ HOME: "/home/a", ...env }, platform)).toBe(expected);
});
