import { statSync } from "node:fs";
import { resolve } from "node:path";
import { Command } from "commander";
import { formatBytes } from "../../agent/index.ts";
import { shellWord } from "../../schema/install.ts";
import type { Manifest } from "../backup/manifest.ts";
import { DataFile } from "../launcher/data-dir.ts";
import { dataDirOption } from "./options.ts";
import { printLine } from "./terminal-text.ts";

// Each is loaded only when it runs, so that tar is no part of an edge's start.

export function backupCommand(): Command {
  return new Command("backup")
    .description("copy a self-hosted edge's state and secrets into one file; the edge may be running")
    .argument("[file]", "the new file (default: laneway-TIME.tar.gz)")
    .addOption(dataDirOption("the edge's data folder"))
    .action(async (given: string | undefined, { dataDir }: { dataDir: string }) => {
      const { backUp } = await import("../backup/backup.ts");
      const file = resolve(given ?? `laneway-${new Date().toISOString().replace(/[-:]|\.\d+/g, "")}.tar.gz`);
      const { manifest, pausedMs } = await backUp(dataDir, file, process.env);
      const pause = pausedMs === null ? "" : ` The edge was paused for ${Math.ceil(pausedMs)} ms.`;
      console.error(
        `Wrote ${formatBytes(statSync(file).size)}. It holds the edge's secrets, so keep it private.${pause}`,
      );
      warnOfMissingKey(manifest);
      printLine(file);
    });
}

export function restoreCommand(): Command {
  return new Command("restore")
    .description("fill an empty data folder from a backup")
    .argument("<file>", "what laneway backup wrote")
    .addOption(dataDirOption("the folder to fill"))
    .action(async (file: string, { dataDir }: { dataDir: string }) => {
      const { restore } = await import("../backup/restore.ts");
      const manifest = await restore(file, dataDir);
      printLine(`Restored the edge as it was at ${manifest.created_at}.`);
      printLine(`To start it: laneway serve --data-dir ${shellWord(dataDir)}`);
      warnOfMissingKey(manifest);
    });
}

function warnOfMissingKey({ files }: Manifest): void {
  if (files.some(({ path }) => path === DataFile.secretKey)) return;
  console.error(
    "Warning: The backup lacks the secret key. Clouds' keys can be read only with the same LANEWAY_SECRET_KEY.",
  );
}
