import { Command, Option } from "commander";
import { Failure } from "../../../schema/failure.ts";
import { isLoopback } from "../../../schema/install.ts";
import { DataFile, readDataFile } from "../../launcher/data-dir.ts";
import { checkBearerKey } from "../../launcher/secrets.ts";
import { EdgeClient } from "../edge-client.ts";
import { dataDirOption, edgeUrl } from "../options.ts";

export interface ConnectionOptions {
  url?: string;
  key?: string;
  dataDir: string;
}

export interface ListOptions extends ConnectionOptions {
  json?: boolean;
}

/** A command that acts on a running edge. */
export function adminCommand(name: string, description: string): Command {
  return new Command(name)
    .description(description)
    .addOption(new Option("--url <url>", "the edge's address; by default, the local one").env("LANEWAY_URL"))
    .addOption(new Option("--key <key>", "its admin key; by default, the local one").env("LANEWAY_ADMIN_KEY"))
    .addOption(dataDirOption("the local edge's data folder"));
}

export function jsonCommand(name: string, description: string): Command {
  return adminCommand(name, description).option("--json", "print JSON");
}

export function connect({ url: givenUrl, key: givenKey, dataDir }: ConnectionOptions): EdgeClient {
  const address = givenUrl || readDataFile(dataDir, DataFile.url);
  if (!address) {
    throw new Failure(`No edge has run from ${dataDir}. Start one with laneway up, or name one with --url and --key.`);
  }
  const url = edgeUrl(address);
  const key = givenKey || localKey(url, dataDir);
  if (!key) throw new Failure(`The edge at ${url} needs its admin key. Give it in LANEWAY_ADMIN_KEY or --key.`);
  checkBearerKey(key, givenKey ? "--key or LANEWAY_ADMIN_KEY" : dataDir);
  return new EdgeClient(url, key);
}

/** The data folder's key goes only to that folder's edge, never to another that --url names. */
function localKey(url: string, dataDir: string): string | undefined {
  const local = readDataFile(dataDir, DataFile.url);
  if (local === undefined) return undefined;
  const isAlias = isLoopback(url) && isLoopback(local) && new URL(url).port === new URL(local).port;
  return isAlias || url === edgeUrl(local) ? readDataFile(dataDir, DataFile.adminKey) : undefined;
}
