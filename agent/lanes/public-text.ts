import { MAX_DETAIL_CHARS } from "../../schema/host-report.ts";

const FOLDERS = /(?<![\w:/.~-])(?!\/dev\/)~?\/(?:[^\s'"`/]+\/)+/g;
const URL_SECRETS = /(?<=:\/\/)[^\s/]*@|(?<=:\/\/\S*)\?[^\s'"]*/g;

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

export function oneLine(message: string): string {
  return message
    .slice(0, 2 * MAX_DETAIL_CHARS)
    .replace(/\s*\p{Cc}[\s\p{Cc}]*/gu, " ")
    .trim();
}
