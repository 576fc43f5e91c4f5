import { type Stats, statSync } from "node:fs";
import { dirname, resolve } from "node:path";
import { z } from "zod";
import { Failure } from "../../schema/failure.ts";
import { type Fault, faultsOf, keyName, plainWords } from "../../schema/faults.ts";
import { type HostConfig, hostConfig, type ModelConfig, modelConfig, parseSource } from "../../schema/host-config.ts";
import { MAX_MODELS_PER_HOST } from "../../schema/host-report.ts";
import { modelsAtPath } from "../models/gguf-folder.ts";
import { ggufStem } from "../models/gguf-names.ts";
import { findLocalModel } from "../models/local-models.ts";
import { ggufNameInUrl } from "../models/url-model.ts";
import { expandHome } from "./cache-dir.ts";
import { unknownHostKey } from "./describe-issue.ts";
import { describeFileError } from "./file-error.ts";
import { readYamlFile } from "./yaml-file.ts";

const MAX_FAULTS_SHOWN = 20;
const ONLY_ONE_FILE = "applies only to a model that is one file; remove it";
const TEXT_KEYS = new Set([
  "name",
  "upstream_model",
  "source",
  "sha256",
  "labels",
  "args",
  "env",
  "command",
  "cwd",
  "folders",
  "protected",
  "prefix",
]);

const modelList = z.object({ models: z.array(z.unknown()).max(MAX_MODELS_PER_HOST) });
const named = z.object({ name: z.string() });

type Warn = (line: string) => void;

export interface ConfigInput {
  configFile?: string | undefined;
  /** MODEL arguments, served after the file's models. */
  models: string[];
  cwd: string;
  /** Hears of files in a folder that are left out. */
  warn?: Warn;
}

/** Throws a Failure with one line for each fault. */
export function loadHostConfig({ configFile, models: modelArguments, cwd, warn = () => {} }: ConfigInput): HostConfig {
  const faults: string[] = [];
  const collect = <T>(read: () => T): T | undefined => {
    try {
      return read();
    } catch (error) {
      if (!(error instanceof Failure)) throw error;
      faults.push(...error.message.split("\n"));
      return undefined;
    }
  };

  const fromFile =
    configFile === undefined ? undefined : collect(() => readConfig(resolve(cwd, expandHome(configFile))));
  const config = fromFile ?? hostConfig.parse({});
  const models = [...config.models];
  for (const argument of modelArguments) {
    for (const model of collect(() => modelsOfArgument(argument, cwd, warn)) ?? []) {
      if (!models.some(({ name }) => name === model.name)) models.push(model);
      else
        faults.push(
          `${argument}: another model is already named ${model.name}; drop one, or name them in a config file`,
        );
    }
  }
  if (models.length > MAX_MODELS_PER_HOST) {
    faults.push(`A host serves at most ${MAX_MODELS_PER_HOST} models, and ${models.length} were named; name fewer`);
  }

  if (faults.length === 0) return { ...config, models };
  const hidden = faults.splice(MAX_FAULTS_SHOWN);
  throw new Failure([...faults, ...(hidden.length > 0 ? [`and ${hidden.length} more`] : [])].join("\n"));
}

function readConfig(path: string): HostConfig {
  const file = readYamlFile(path, { textKeys: TEXT_KEYS });
  const parsed = hostConfig.safeParse(file.value ?? {}, { error: plainWords });
  const faults = parsed.error?.issues.flatMap((issue) => faultsOf(issue, unknownHostKey)) ?? [];

  // Each entry is checked apart, so that a fault in one hides none in the others.
  const models: ModelConfig[] = [];
  const lineByName = new Map<string, number>();
  for (const [index, entry] of (modelList.safeParse(file.value).data?.models ?? []).entries()) {
    const name = named.safeParse(entry).data?.name;
    const namePath = ["models", index, "name"];
    if (name !== undefined && lineByName.has(name)) {
      faults.push({ path: namePath, message: `is also the name on line ${lineByName.get(name)}; rename one` });
    } else if (name !== undefined) lineByName.set(name, file.lineOf(namePath));

    const model = modelConfig.safeParse(entry).data;
    const located = model && (model.command ? locateForCommand : locate)(model, dirname(path));
    if (located && "message" in located) faults.push({ ...located, path: ["models", index, ...located.path] });
    else if (located) models.push(located);
  }

  const folders = parsed.data?.folders.map((folder) => resolve(dirname(path), expandHome(folder))) ?? [];
  if (parsed.success && faults.length === 0) return { ...parsed.data, folders, models };
  throw file.failure(faults);
}

/** Makes a local source absolute, and checks that it is there and suits the engine. */
function locate(model: ModelConfig, folder: string): ModelConfig | Fault {
  const source = model.source === undefined ? null : parseSource(model.source);
  try {
    if (source?.kind === "url") ggufNameInUrl(source.url);
    if (source?.kind !== "local") return model;
    const files = findLocalModel(resolve(folder, expandHome(source.path)), model.engine);
    const [fitting, held] = files.format === "gguf" ? ["llama.cpp", "a GGUF file"] : ["vllm", "a safetensors folder"];
    if (model.engine !== undefined && model.engine !== fitting) {
      return { path: ["engine"], message: `${model.engine} cannot run ${held}; write ${fitting}, or leave engine out` };
    }
    if (model.sha256 !== undefined && (files.format !== "gguf" || files.weightFiles.length > 1)) {
      return { path: ["sha256"], message: ONLY_ONE_FILE };
    }
    return { ...model, source: files.path };
  } catch (error) {
    if (!(error instanceof Failure)) throw error;
    return { path: ["source"], message: error.message };
  }
}

/** A command runs in the config's folder unless it says otherwise, and its source may be of any format. */
function locateForCommand(model: ModelConfig, folder: string): ModelConfig | Fault {
  const cwd = resolve(folder, expandHome(model.cwd ?? "."));
  const folderStats = statsOf(cwd, "cwd");
  if ("message" in folderStats) return folderStats;
  if (!folderStats.isDirectory()) return { path: ["cwd"], message: `${cwd} is not a folder` };
  const source = model.source === undefined ? null : parseSource(model.source);
  if (source?.kind !== "local") return { ...model, cwd };
  const path = resolve(folder, expandHome(source.path));
  const stats = statsOf(path, "source");
  if ("message" in stats) return stats;
  if (model.sha256 !== undefined && !stats.isFile()) return { path: ["sha256"], message: ONLY_ONE_FILE };
  return { ...model, cwd, source: path };
}

function statsOf(path: string, key: string): Stats | Fault {
  try {
    return statSync(path);
  } catch (error) {
    return { path: [key], message: `Cannot read ${path}: ${describeFileError(error)}.` };
  }
}

function modelsOfArgument(argument: string, cwd: string, warn: Warn): ModelConfig[] {
  return entriesOfArgument(argument, cwd, warn).map((entry) => {
    const parsed = modelConfig.safeParse(entry, { error: plainWords });
    if (parsed.success) return parsed.data;
    throw new Failure(
      parsed.error.issues.map(({ path, message }) => `${argument}: its ${keyName(path)} ${message}`).join("\n"),
    );
  });
}

function entriesOfArgument(argument: string, cwd: string, warn: Warn): { name: string; source: string }[] {
  const source = argument === "" ? null : parseSource(argument);
  if (source === null)
    throw new Failure(`"${argument}" is not a model; name a .gguf file, a folder or hf:owner/repo[:quant]`);
  if (source.kind === "hub") return [{ name: argument.slice("hf:".length), source: argument }];
  if (source.kind === "url") return [{ name: ggufStem(ggufNameInUrl(source.url)), source: argument }];
  try {
    const { entries, skipped } = modelsAtPath(resolve(cwd, expandHome(argument)));
    skipped.forEach(warn);
    return entries;
  } catch (error) {
    const looksLikeRepo = !/\.gguf$/i.test(argument) && parseSource(`hf:${argument}`) !== null;
    if (!(error instanceof Failure && looksLikeRepo)) throw error;
    throw new Failure(`${error.message} For a model on the hub, write hf:${argument}`);
  }
}
