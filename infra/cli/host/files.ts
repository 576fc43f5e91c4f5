import { Command } from "commander";
import { describeDisk, formatBytes, ModelStore } from "../../../agent/index.ts";
import { Failure } from "../../../schema/failure.ts";
import { cleanUpRequest, type ModelFile } from "../../../schema/model-files.ts";
import { MIB, sizeMib } from "../../../schema/units.ts";
import { parsedBy } from "../options.ts";
import { formatTime, printJson, printLine, printList } from "../terminal-text.ts";
import { setupContext } from "./agent.ts";

export function filesCommand(): Command {
  const store = () => new ModelStore(setupContext(new AbortController().signal, process.stderr));
  const list = new Command("list")
    .description("list the models that Laneway downloaded, the least recently used first")
    .option("--json", "print JSON")
    .action(async ({ json }: { json?: boolean }) => {
      const files = await store().list();
      if (json) return printJson(files);
      printFiles(files.items, "Laneway has downloaded no models.");
      if (files.omitted > 0) printLine(`and ${files.omitted} more`);
      printLine(describeDisk(files.disk));
    });
  const clean = new Command("clean")
    .description("show which downloaded models would be deleted; with --yes, delete them")
    .argument("[id...]", "only these")
    .option("--free <size>", "stop once this much is freed, such as 20GiB", parsedBy(sizeMib))
    .option("--yes", "delete them")
    .option("--json", "print JSON")
    .action(async (ids: string[], { free, yes, json }: { free?: number; yes?: boolean; json?: boolean }) => {
      const request = {
        preview: !yes,
        ids: ids.length > 0 ? ids : undefined,
        free_bytes: free && Math.ceil(free * MIB),
      };
      if (!cleanUpRequest.safeParse(request).success)
        throw new Failure("Name models by the ids that laneway files shows.");
      const result = await store().cleanUp(request);
      if (json) return printJson(result);
      printFiles(result.removed, "There is nothing to delete.");
      const freed = formatBytes(result.freed_bytes);
      if (result.removed.length > 0)
        printLine(yes ? `Freed ${freed}.` : `That would free ${freed}. To do it, add --yes.`);
    });
  return new Command("files")
    .description("list and clean up this host's model files")
    .addCommand(list, { isDefault: true })
    .addCommand(clean);
}

function printFiles(files: ModelFile[], ifNone: string): void {
  printList(files, ifNone, {
    ID: ({ id }) => id,
    SOURCE: ({ source }) => source,
    SIZE: ({ size_bytes, complete }) => formatBytes(size_bytes) + (complete ? "" : " so far"),
    "LAST USED": ({ last_used_at }) => formatTime(last_used_at),
    KEPT: ({ kept }) => kept,
  });
}
