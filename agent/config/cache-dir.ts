import { homedir } from "node:os";
import { isAbsolute, join, resolve } from "node:path";

/** Where models and engines are kept. */
export function defaultCacheDir(env: NodeJS.ProcessEnv, platform = process.platform): string {
  const home = env.HOME || homedir();
  if (env.LANEWAY_CACHE_DIR) return resolve(expandHome(env.LANEWAY_CACHE_DIR, home));
  // The XDG specification says to ignore a relative path.
  if (env.XDG_CACHE_HOME && isAbsolute(env.XDG_CACHE_HOME)) return join(env.XDG_CACHE_HOME, "laneway");
  return join(home, platform === "darwin" ? "Library/Caches" : ".cache", "laneway");
}

export function expandHome(path: string, home = homedir()): string {
  return path === "~" || path.startsWith("~/") ? join(home, path.slice(1)) : path;
}
