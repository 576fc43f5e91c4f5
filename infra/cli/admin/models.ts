import { Command } from "commander";
import { type ModelItem, modelItem } from "../../../schema/admin.ts";
import { modelSettings } from "../../../schema/catalogue.ts";
import type { Prices } from "../../../schema/prices.ts";
import { formatMs, printJson, printLine, printList } from "../terminal-text.ts";
import { connect, jsonCommand, type ListOptions } from "./connection.ts";
import { formatMoney, millionths, segment } from "./values.ts";

const MODELS_PATH = "/admin/v1/models";

type PriceOptions = ListOptions & Partial<Record<"input" | "cached" | "output" | "image" | "audioMinute", number>>;

export function modelsCommand(): Command {
  return new Command("models")
    .description("list models, who serves each and the wait to expect, or set their prices")
    .addCommand(listCommand(), { isDefault: true })
    .addCommand(priceCommand());
}

function listCommand(): Command {
  return jsonCommand("list", "list models").action(async (options: ListOptions) => {
    const models = await connect(options).list(MODELS_PATH, modelItem.loose());
    if (options.json) return printJson(models);
    printList(models, "No provider has a model yet.", {
      MODEL: ({ name }) => name,
      TYPE: ({ deployments }) => deployments[0]?.type ?? null,
      WAIT: (model) => formatMs(shortestWaitMs(model)),
      PROVIDERS: ({ deployments }) =>
        deployments.map(({ provider, tier }) => `${provider} (${tier ?? "cloud"})`).join(", "),
      ALIASES: ({ aliases }) => aliases.join(", "),
      FALLBACKS: ({ fallbacks }) => fallbacks.join(", "),
      PRICES: ({ prices }) => formatPrices(prices),
    });
  });
}

function priceCommand(): Command {
  return jsonCommand("price", "set a model's prices, such as 2.50; those that are not named stay")
    .argument("<model>", "the model's name")
    .option("--input <amount>", "for a million tokens of prompt", millionths)
    .option("--cached <amount>", "for a million of those that were cached (default: as input)", millionths)
    .option("--output <amount>", "for a million tokens of reply", millionths)
    .option("--image <amount>", "for an image", millionths)
    .option("--audio-minute <amount>", "for a minute of audio", millionths)
    .action(async (name: string, options: PriceOptions) => {
      const client = connect(options);
      const path = `${MODELS_PATH}/${segment(name)}`;
      const { input, cached, output, image, audioMinute: audio_minute } = options;
      const given = Object.entries({ input, cached, output, image, audio_minute }).filter(([, at]) => at !== undefined);
      let model = await client.call("GET", path, modelItem.loose());
      if (given.length > 0) {
        // A PUT replaces all of a model's settings.
        const settings = modelSettings.strip().parse(model);
        const prices = { ...settings.prices, ...Object.fromEntries(given) };
        model = await client.call("PUT", path, modelItem.loose(), { ...settings, prices });
      }
      if (options.json) printJson(model);
      else printLine(`The prices of ${model.name}: ${formatPrices(model.prices)}`);
    });
}

function formatPrices(prices: Prices | undefined): string {
  const pairs = Object.entries(prices ?? {});
  return pairs.map(([name, amount]) => `${name}=${formatMoney(amount)}`).join(" ") || "-";
}

function shortestWaitMs({ deployments }: ModelItem): number | null {
  const waitsMs = deployments.flatMap(({ expected_wait_ms }) => expected_wait_ms ?? []);
  return waitsMs.length > 0 ? Math.min(...waitsMs) : null;
}
