import { homedir } from "node:os";
import { delimiter, dirname, isAbsolute } from "node:path";
import type { ModelConfig } from "../../schema/host-config.ts";
import { type LaneFailure, MAX_DETAIL_CHARS, MAX_FAILURE_LINE_CHARS } from "../../schema/host-report.ts";
import type { Diagnosis } from "../engines/diagnosis.ts";
import type { SetupContext } from "../setup-context.ts";

const FOLDERS = /(?<![\w:/.~-])(?!\/(?:dev|v1)\/)~?\/(?:[^\s'"`/]+\/)+/g;
const URL_SECRETS = /(?<=:\/\/)[^\s/]*@|\?(?<=:\/\/\S*)[^\s'"]*/g;

/**
 * A message as one line for the edge, which shows it to consumers: files keep only their names.
 *
 * Nothing marks where a path with spaces ends, so the folders that may hold some must be given.
 */
export function publicText(message: string, knownFolders: string[]): string {
  const folders = knownFolders.filter((folder) => folder.length > 1).sort((a, b) => b.length - a.length);
  return folders
    .reduce((text, folder) => text.replaceAll(`${folder}/`, "/…/"), oneLine(message))
    .replace(URL_SECRETS, "")
    .replace(FOLDERS, "")
    .slice(0, MAX_DETAIL_CHARS);
}

/** Each folder that the agent or the model's config names. */
export function privateFolders(
  { cacheDir, dataDir, env }: SetupContext & { dataDir: string },
  model?: ModelConfig,
): string[] {
  const { source = "", cwd = "", command = [], args = [] } = model ?? {};
  const named = [source, ...command, ...args].map((word) => dirname(word.replace(/^-[\w-]+=/, "")));
  // The rest are found without help, and "/bin" would match inside other paths.
  const programs = (env.PATH ?? "").split(delimiter).filter((folder) => folder.includes(" "));
  return [cacheDir, dataDir, homedir(), cwd, ...named, ...programs].filter((folder) => isAbsolute(folder));
}

export function publicFailure({ kind, advice, lines }: Diagnosis, clean: (line: string) => string): LaneFailure {
  return { kind, advice, lines: lines.map((line) => clean(line).slice(0, MAX_FAILURE_LINE_CHARS)) };
}

export function oneLine(message: string): string {
  return message
    .slice(0, 2 * MAX_DETAIL_CHARS)
    .replace(/\s*\p{Cc}[\s\p{Cc}]*/gu, " ")
    .trim();
}
