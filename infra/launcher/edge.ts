import { existsSync } from "node:fs";
import type { AddressInfo, Socket } from "node:net";
import { join } from "node:path";
import type { Reporter } from "../../agent/index.ts";
import { Failure } from "../../schema/failure.ts";
import { createDataDir, DataFile, readDataFile, writeDataFile } from "./data-dir.ts";
import { lockDataDir } from "./folder-lock.ts";
import { type Address, MAX_PORT, openFront } from "./front.ts";
import type { Lifetime } from "./lifetime.ts";
import { grantPauses } from "./pause.ts";
import { createPrivateFolder } from "./private-folder.ts";
import { checkBearerKey, ensureSecret, type Secret } from "./secrets.ts";
import { Workerd } from "./workerd.ts";
import { D1_FOLDER } from "./workerd-config.ts";

const PASSED_ON = ["LANEWAY_ALLOW_PRIVATE_UPSTREAMS", "LANEWAY_LOG_REQUESTS"];
const LOOPBACK_FOR_WILDCARD: Record<string, string> = { "0.0.0.0": "127.0.0.1", "::": "::1" };

export interface EdgeOptions extends Address {
  dataDir: string;
  env: NodeJS.ProcessEnv;
  reporter: Reporter;
}

export interface Edge {
  /** Reaches the edge from this machine. */
  url: string;
  onEveryAddress: boolean;
  adminKey: Secret;
}

/** Starts the self-hosted edge, which runs until `lifetime` ends. */
export async function launchEdge(options: EdgeOptions, lifetime: Lifetime): Promise<Edge> {
  const { host, port, dataDir, env, reporter } = options;
  const runDir = createPrivateFolder();
  lifetime.defer(runDir.remove);
  const socketPath = join(runDir.path, "http.sock");

  // The port comes first, so that a busy one leaves no data folder behind.
  const front = await openFront({ host, port }, socketPath);
  lifetime.defer(front.close);
  let onVisitor = (visitor: Socket): void => void visitor.destroy();
  lifetime.defer(await lockDataDir(dataDir, "edge", (visitor) => onVisitor(visitor)));
  if (existsSync(join(dataDir, DataFile.restoring))) {
    throw new Failure(`A restore into ${dataDir} did not finish. Run laneway restore again.`);
  }

  const adminKey = ensureSecret("LANEWAY_ADMIN_KEY", dataDir, env);
  checkBearerKey(adminKey.value, adminKey.source);
  const oldSecretKey = env.LANEWAY_OLD_SECRET_KEY || readDataFile(dataDir, DataFile.oldSecretKey);
  if (oldSecretKey) reporter.warn('An old secret key is still in use. Run "laneway reseal", and then remove that key.');
  const vars = {
    LANEWAY_ADMIN_KEY: adminKey.value,
    LANEWAY_SECRET_KEY: ensureSecret("LANEWAY_SECRET_KEY", dataDir, env).value,
    ...(oldSecretKey && { LANEWAY_OLD_SECRET_KEY: oldSecretKey }),
    ...Object.fromEntries(PASSED_ON.flatMap((name) => (env[name] ? [[name, env[name]]] : []))),
  };
  const stateDir = join(dataDir, DataFile.state);
  createDataDir(join(stateDir, D1_FOLDER));

  const access = { trustProxy: env.LANEWAY_TRUST_PROXY === "1", inspectPort: inspectPort(env, reporter) };
  const workerd = new Workerd({ runDir: runDir.path, socketPath, stateDir, vars, reporter, ...access });
  lifetime.defer(() => {
    front.close();
    return workerd.stop();
  });
  await workerd.start();
  workerd.supervise().catch(lifetime.fail);
  onVisitor = grantPauses(workerd, {
    [DataFile.adminKey]: vars.LANEWAY_ADMIN_KEY,
    [DataFile.secretKey]: vars.LANEWAY_SECRET_KEY,
    ...(oldSecretKey && { [DataFile.oldSecretKey]: oldSecretKey }),
  });

  const url = localUrl(front.address);
  writeDataFile(dataDir, DataFile.url, url);
  return { url, onEveryAddress: front.address.address in LOOPBACK_FOR_WILDCARD, adminKey };
}

function inspectPort({ LANEWAY_INSPECT_PORT: text }: NodeJS.ProcessEnv, reporter: Reporter): number | undefined {
  if (!text) return undefined;
  if (!/^[1-9]\d*$/.test(text) || Number(text) > MAX_PORT) {
    throw new Failure(`LANEWAY_INSPECT_PORT must be a whole number from 1 to ${MAX_PORT}.`);
  }
  reporter.warn(`The inspector is open on 127.0.0.1:${text}. Any user of this machine can read the edge's secrets.`);
  return Number(text);
}

function localUrl({ address, family, port }: AddressInfo): string {
  const host = LOOPBACK_FOR_WILDCARD[address] ?? address;
  return `http://${family === "IPv6" ? `[${host}]` : host}:${port}`;
}
