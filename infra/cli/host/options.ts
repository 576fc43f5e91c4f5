import { join } from "node:path";
import { type Command, Option } from "commander";
import { checkProxies } from "../../../agent/index.ts";
import { Failure } from "../../../schema/failure.ts";
import { isExposed } from "../../../schema/install.ts";
import { defaultDataDir } from "../../launcher/data-dir.ts";
import { checkBearerKey } from "../../launcher/secrets.ts";
import { configOption, dataDirOption, edgeUrl } from "../options.ts";

export interface DialOptions {
  url?: string;
  allowHttp?: boolean;
}

export interface HostOptions {
  config?: string;
  dataDir: string;
}

export function withDialOptions(command: Command): Command {
  return command
    .addOption(new Option("--url <url>", "the edge's address").env("LANEWAY_URL"))
    .option("--allow-http", "accept an edge on another machine over plain HTTP (env: LANEWAY_ALLOW_HTTP=1)");
}

/** The variables are how an installed agent's commands all find the same host. */
export function withHostOptions(command: Command): Command {
  return command.addOption(configOption().env("LANEWAY_HOST_CONFIG")).addOption(agentDirOption());
}

export function agentDirOption(): Option {
  const fallback = join(defaultDataDir(process.env), "agent");
  return dataDirOption("where the host's credential, measurements and logs are kept", fallback).env(
    "LANEWAY_AGENT_DIR",
  );
}

export function joinTokenOption(): Option {
  return new Option("--token <join-token>", "needed only to join, the first time").env("LANEWAY_JOIN_TOKEN");
}

export function joinTokenOf({ token }: { token?: string }): string | undefined {
  if (token) checkBearerKey(token, "--token or LANEWAY_JOIN_TOKEN");
  return token || undefined;
}

/** The edge's URL, if the agent may and can dial it. */
export function checkedEdgeUrl({ url: given, allowHttp }: DialOptions): string {
  if (!given) throw new Failure("Name the edge with --url or LANEWAY_URL.");
  const url = edgeUrl(given);
  if (isExposed(url) && !allowHttp && process.env.LANEWAY_ALLOW_HTTP !== "1") {
    throw new Failure(
      `${url} is not encrypted: the credential and every prompt would cross the network over plain ws://. Use an https address, or on a network that you trust pass --allow-http or set LANEWAY_ALLOW_HTTP=1.`,
    );
  }
  checkProxies(process.env);
  return url;
}
