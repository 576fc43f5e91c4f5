import type { Command } from "commander";
import { type ModelItem, modelItem } from "../../../schema/admin.ts";
import { formatMs, printJson, printList } from "../terminal-text.ts";
import { connect, jsonCommand, type ListOptions } from "./connection.ts";

export function modelsCommand(): Command {
  return jsonCommand("models", "list models, who serves each, and the wait to expect").action(
    async (options: ListOptions) => {
      const models = await connect(options).list("/admin/v1/models", modelItem.loose());
      if (options.json) return printJson(models);
      printList(models, "No provider has a model yet.", {
        MODEL: ({ name }) => name,
        TYPE: ({ deployments }) => deployments[0]?.type ?? null,
        WAIT: (model) => formatMs(shortestWaitMs(model)),
        PROVIDERS: ({ deployments }) =>
          deployments.map(({ provider, tier }) => `${provider} (${tier ?? "cloud"})`).join(", "),
        ALIASES: ({ aliases }) => aliases.join(", "),
        FALLBACKS: ({ fallbacks }) => fallbacks.join(", "),
      });
    },
  );
}

function shortestWaitMs({ deployments }: ModelItem): number | null {
  const waitsMs = deployments.flatMap(({ expected_wait_ms }) => expected_wait_ms ?? []);
  return waitsMs.length > 0 ? Math.min(...waitsMs) : null;
}
