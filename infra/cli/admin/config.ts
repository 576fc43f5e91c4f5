import { Command } from "commander";
import { Document, isScalar, visit } from "yaml";
import { z } from "zod";
import { readYamlFile } from "../../../agent/index.ts";
import {
  type ConfigApplied,
  type ConfigChange,
  configApplied,
  configRefused,
  MAX_CONFIG_BYTES,
  section,
  variableOf,
} from "../../../schema/config.ts";
import { Failure } from "../../../schema/failure.ts";
import { unknownKey } from "../../../schema/faults.ts";
import { isObject, type JsonObject } from "../../../schema/json.ts";
import { Refused } from "../edge-client.ts";
import { escapeUnsafe, printJson, printLine } from "../terminal-text.ts";
import { adminCommand, type ConnectionOptions, connect, type ListOptions } from "./connection.ts";

const CONFIG_PATH = "/admin/v1/config";
const MAX_INLINE_LIST_CHARS = 80;

const TEXT_KEYS = new Set([
  ...["name", "aliases", "fallbacks", "description", "tags", "selector", "not_with"],
  ...["labels", "upstream_model", "api_version", "default_models", "embedding_model"],
]);

const SIGNS = { add: "+", change: "~", remove: "-" };
const NOUNS = { models: "model", providers: "provider", policies: "policy", settings: "settings" };

export function configCommand(): Command {
  return new Command("config")
    .description("keep models, providers, policies and settings in a YAML file")
    .addCommand(exportCommand())
    .addCommand(applyCommand());
}

function exportCommand(): Command {
  return adminCommand("export", "print the edge's config as YAML, with variables in the place of secrets").action(
    async (options: ConnectionOptions) => {
      process.stdout.write(toYaml(await connect(options).call("GET", CONFIG_PATH, z.record(section, z.unknown()))));
    },
  );
}

function applyCommand(): Command {
  return adminCommand("apply", "make the edge's config match a file, all of it or none")
    .argument("<file>", "YAML, as config export prints it; a section that is left out is not touched")
    .option("--dry-run", "check the file and show the changes, but make none")
    .option("--json", "print the changes as JSON")
    .action(async (path: string, options: ListOptions & { dryRun?: boolean }) => {
      const applied = await apply(path, options);
      if (options.json) printJson(applied);
      else printApplied(applied);
    });
}

async function apply(path: string, options: ConnectionOptions & { dryRun?: boolean }): Promise<ConfigApplied> {
  const file = readYamlFile(path, { textKeys: TEXT_KEYS, jsonKey: "default_parameters", maxBytes: MAX_CONFIG_BYTES });
  const config = file.value;
  if (!isObject(config) || Object.keys(config).length === 0) {
    throw file.failure([{ path: [], message: `must have at least one of ${section.options.join(", ")}` }]);
  }
  // The API takes the variables' values under this key, but a file must never hold them.
  if ("variables" in config) {
    throw file.failure([{ path: ["variables"], message: unknownKey("variables", section.options) }]);
  }
  try {
    const body = { ...config, variables: variablesOf(config, process.env) };
    return await connect(options).call("PUT", `${CONFIG_PATH}?dry_run=${options.dryRun ?? false}`, configApplied, body);
  } catch (error) {
    const refused = configRefused.safeParse(error instanceof Refused && error.reply).data;
    if (!refused) throw error;
    const { message } = file.failure(refused.faults);
    throw new Failure(refused.omitted > 0 ? `${message}\nand ${refused.omitted} more` : message);
  }
}

/** Only the variables that stand for a provider's secrets leave this machine. */
function variablesOf({ providers }: JsonObject, env: NodeJS.ProcessEnv): Record<string, string> {
  const valuesIn = (value: unknown): unknown[] => (typeof value === "object" && value ? Object.values(value) : []);
  const names = valuesIn(providers)
    .filter(isObject)
    .flatMap(({ api_keys, headers }) => [...valuesIn(api_keys), ...valuesIn(headers)])
    .flatMap((value) => (typeof value === "string" && variableOf(value)) || []);
  return Object.fromEntries(names.flatMap((name) => (typeof env[name] === "string" ? [[name, env[name]]] : [])));
}

function printApplied({ dry_run, changes, kept_secrets }: ConfigApplied): void {
  for (const change of changes) printLine(describeChange(change));
  for (const { provider, variables } of kept_secrets) {
    printLine(`${provider} keeps its stored secrets for what is not set here: ${variables.join(", ")}`);
  }
  const count = (action: ConfigChange["action"]) => changes.filter((change) => change.action === action).length;
  const summary = `${count("add")} added, ${count("change")} changed, ${count("remove")} removed`;
  if (changes.length === 0) printLine("No changes.");
  else printLine(dry_run ? `Dry run, so nothing was applied. It would be: ${summary}.` : `Applied: ${summary}.`);
}

function describeChange({ action, section, name, fields }: ConfigChange): string {
  const words = [SIGNS[action], NOUNS[section], name, fields.length > 0 && `(${fields.join(", ")})`];
  return words.filter(Boolean).join(" ");
}

function toYaml(config: JsonObject): string {
  const document = new Document(config, { aliasDuplicateObjects: false });
  visit(document, {
    Seq(_, list) {
      list.flow = list.items.every(isScalar) && list.items.join(", ").length <= MAX_INLINE_LIST_CHARS;
    },
    Scalar(_, scalar) {
      const text = typeof scalar.value === "string" ? scalar.value : "";
      // Unquoted, "<<" would be read back as a merge, and an escape as plain text.
      if (variableOf(text) || text === "<<" || escapeUnsafe(text) !== text) scalar.type = "QUOTE_DOUBLE";
    },
  });
  return escapeUnsafe(document.toString({ lineWidth: 0, flowCollectionPadding: false }));
}
