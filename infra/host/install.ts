import { lstatSync, mkdirSync, readFileSync, readlinkSync, realpathSync, symlinkSync } from "node:fs";
import { hostname } from "node:os";
import { dirname } from "node:path";
import {
  askStanding,
  joinEdge,
  loadHostConfig,
  type Reporter,
  readCredential,
  standingWarnings,
} from "../../agent/index.ts";
import { Failure, messageOf } from "../../schema/failure.ts";
import { type Installation, readIfThere, replaceFile } from "./installation.ts";
import { launcherScript, mergeSettings, settingIn } from "./launcher-script.ts";
import { STARTER_CONFIG, withModels } from "./starter-config.ts";

const NEEDS_TOKEN = 'Put a join token in LANEWAY_JOIN_TOKEN; an admin makes one with "laneway join-token".';

export interface InstallOptions {
  url: string;
  token: string | undefined;
  models: string[];
  allowHttp: boolean;
  /** Undefined leaves it as it was. */
  autoUpgrade: boolean | undefined;
  /** The bundle that is running, which the script has verified. */
  bundlePath: string;
  reporter: Reporter;
}

/** Installs or upgrades the agent. All that can be refused comes before the token is spent or a file is written. */
export async function install(place: Installation, options: InstallOptions): Promise<void> {
  const { url, models, allowHttp, autoUpgrade, reporter } = options;
  const settings = readIfThere(place.settings);
  const configText = readIfThere(place.config);
  const cwd = process.cwd();
  const config = loadHostConfig({ configFile: configText === undefined ? undefined : place.config, models: [], cwd });
  const added = loadHostConfig({ models, cwd }).models.filter(({ name, source }) => {
    const namesake = config.models.find((model) => model.name === name);
    if (namesake && namesake.source !== source) throw new Failure(`${place.config} has another model named ${name}.`);
    return !config.models.some((model) => model.source === source);
  });

  const hostName = config.name ?? (hostname() || "host");
  const credential = await ensureJoined(place, hostName, settingIn(settings, "LANEWAY_URL"), options);

  const chosen = {
    LANEWAY_URL: url,
    LANEWAY_HOST_CONFIG: place.config,
    LANEWAY_AGENT_DIR: place.dataDir,
    ...(allowHttp && { LANEWAY_ALLOW_HTTP: "1" }),
    ...(autoUpgrade !== undefined && { LANEWAY_AUTO_UPGRADE: autoUpgrade ? "1" : "0" }),
  };
  replaceFile(place.settings, mergeSettings(settings, chosen, process.env));
  if (configText === undefined) replaceFile(place.config, withModels(STARTER_CONFIG, added));
  else if (added.length > 0) replaceFile(realpathSync(place.config), withModels(configText, added));
  replaceFile(place.bundle, readFileSync(options.bundlePath));
  replaceFile(place.launcher, launcherScript(place, process.execPath), 0o700);

  for (const { name } of added) reporter.info(`Added the model ${name}.`);
  const next = config.models.length + added.length === 0 ? "Name its models in" : "Its config is";
  reporter.info(`Installed the agent. ${next} ${place.config}`);
  // The install is done, whether or not the edge answers this.
  const standing = await askStanding(url, credential, process.env).catch(() => null);
  const names = [...config.models, ...added].map(({ name }) => name);
  for (const line of standing ? standingWarnings(standing, names) : []) reporter.warn(line);
}

/** Returns the host's credential. */
async function ensureJoined(
  { dataDir, settings }: Installation,
  name: string,
  earlierUrl: string | undefined,
  { url, token, reporter }: InstallOptions,
): Promise<string> {
  // One edge must never see the credential that another gave.
  const isAnotherEdge = earlierUrl !== undefined && earlierUrl !== url;
  const credential = isAnotherEdge ? null : await readCredential(dataDir);
  try {
    if (credential && (await askStanding(url, credential, process.env))) {
      reporter.info(`This host has joined ${url} already, and keeps its credential.`);
      return credential;
    }
    if (!token && isAnotherEdge) {
      throw new Failure(
        `This host joined ${earlierUrl}. If that edge has moved, change LANEWAY_URL in ${settings}. If this is another: ${NEEDS_TOKEN}`,
      );
    }
    if (!token) throw new Failure(`${url} does not know this host. ${NEEDS_TOKEN}`);
    const joined = await joinEdge({ url, name, token, dataDir, signal: new AbortController().signal });
    reporter.info(`Joined ${url}.`);
    return joined;
  } catch (error) {
    if (error instanceof Failure) throw error;
    throw new Failure(`Cannot join ${url} (${messageOf(error)}). Nothing was installed; try again.`);
  }
}

/** Links the command into ~/.local/bin, unless another `laneway` is there. Returns what the owner should type. */
export function linkCommand({ command, launcher }: Installation, pathFolders: string[]): string {
  const existing = lstatSync(command, { throwIfNoEntry: false });
  if (!existing) {
    mkdirSync(dirname(command), { recursive: true });
    symlinkSync(launcher, command);
  } else if (!existing.isSymbolicLink() || readlinkSync(command) !== launcher) return launcher;
  return pathFolders.includes(dirname(command)) ? "laneway" : command;
}
