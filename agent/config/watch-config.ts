import { type FSWatcher, realpathSync, statSync, watch } from "node:fs";
import { dirname, resolve } from "node:path";
import { expandHome } from "./cache-dir.ts";

/** An editor writes a file in several steps. */
const SETTLE_MS = 250;

/**
 * Calls `onChange` once a file has changed and then held still, until the signal aborts.
 *
 * Editors and Kubernetes replace a file or a link to it, which a watch on the file would not outlast, so the folders are
 * watched too. Where the system cannot watch, there is still SIGHUP.
 */
export function watchConfig(file: string, onChange: () => void, signal: AbortSignal): void {
  const path = resolve(expandHome(file));
  let watchers: FSWatcher[] = [];
  let stirred = false;
  let taken = fingerprint(path);
  let seen = taken;
  const look = (): void => {
    stirred = false;
    arm();
    const [before, now] = [seen, fingerprint(path)];
    seen = now;
    if (now !== before) stir();
    else if (now !== taken && !signal.aborted) {
      taken = now;
      onChange();
    }
  };
  const stir = (): void => {
    if (!stirred) setTimeout(look, SETTLE_MS).unref();
    stirred = true;
  };
  const arm = (): void => {
    const old = watchers;
    // The file itself, for one that is mounted into a container alone.
    const targets = [() => path, () => dirname(path), () => dirname(realpathSync(path))];
    watchers = (signal.aborted ? [] : targets).flatMap((target) => {
      try {
        return watch(target(), { persistent: false }, stir).on("error", () => {});
      } catch {
        return [];
      }
    });
    for (const watcher of old) watcher.close();
  };
  signal.addEventListener("abort", arm, { once: true });
  arm();
}

function fingerprint(path: string): string {
  try {
    const { ino, size, mtimeNs, ctimeNs } = statSync(path, { bigint: true });
    return [ino, size, mtimeNs, ctimeNs].join();
  } catch {
    return "";
  }
}
