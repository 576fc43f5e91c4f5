import { spawnSync } from "node:child_process";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { z } from "zod";
import { Failure } from "../../schema/failure.ts";
import { createPrivateFolder } from "../launcher/private-folder.ts";
import { checkBearerKey, generateSecret, SECRET_NAMES, type SecretName } from "../launcher/secrets.ts";

/** Wrangler's words for a Worker that has never been deployed. It exits with 1, as for any other error. */
const NO_WORKER_YET = /Worker "[^"]+" not found\./;

/** No telemetry, and none of the update checks that go with its banner and prompts. */
const QUIET_WRANGLER = {
  WRANGLER_SEND_METRICS: "false",
  WRANGLER_SEND_ERROR_REPORTS: "false",
  WRANGLER_HIDE_BANNER: "true",
  WRANGLER_NO_SKILLS_UPDATE_PROMPTS: "true",
};

const secretList = z.array(z.object({ name: z.string() }));

export interface DeployOptions {
  /** Wrangler's entry script, and the folder that holds wrangler.toml. */
  wranglerPath: string;
  projectDir: string;
  /** Checks the config and the bundle, and asks nothing of Cloudflare. */
  dryRun: boolean;
  env: NodeJS.ProcessEnv;
  say(line: string): void;
}

/** Publishes the Worker together with the secrets that it lacks. A secret that is live is never replaced. */
export function deploy(options: DeployOptions): void {
  const { dryRun, say } = options;
  const secrets = missingSecrets(dryRun ? [] : liveSecretNames(options), options);
  const folder = createPrivateFolder();
  try {
    const args = ["deploy", ...(dryRun ? ["--dry-run"] : [])];
    if (Object.keys(secrets).length > 0) {
      const file = join(folder.path, "secrets.json");
      writeFileSync(file, JSON.stringify(secrets), { mode: 0o600 });
      args.push("--secrets-file", file);
    }
    if (wrangler(args, "inherit", options).status !== 0)
      throw new Failure("wrangler deploy failed; its reason is above.");
  } finally {
    folder.remove();
  }
  say(dryRun ? "The dry run passed. Nothing was published." : "Deployed. To add a host: laneway join-token --url URL");
}

function missingSecrets(live: string[], { dryRun, env, say }: DeployOptions): Partial<Record<SecretName, string>> {
  const secrets: Partial<Record<SecretName, string>> = {};
  for (const name of SECRET_NAMES) {
    const given = env[name];
    if (live.includes(name)) {
      say(`${name} is already set on Cloudflare and stays as it is. To replace it: npx wrangler secret put ${name}`);
    } else if (given) {
      if (name === "LANEWAY_ADMIN_KEY") checkBearerKey(given, name);
      secrets[name] = given;
      say(`${name} is taken from the environment.`);
    } else {
      secrets[name] = generateSecret(name);
      // Shown first, because a deploy can fail after its secrets have gone live, and Cloudflare never shows them.
      if (!dryRun) say(`Keep this new secret, which is shown only once: ${name}=${secrets[name]}`);
    }
  }
  return secrets;
}

/** Any doubt stops the deploy: taking a failure for an empty list would overwrite the live secrets. */
function liveSecretNames(options: DeployOptions): string[] {
  const { status, stdout, stderr } = wrangler(["secret", "list", "--format", "json"], "pipe", options);
  if (status !== 0 && NO_WORKER_YET.test(stderr)) return [];
  const names = status === 0 ? parseSecretList(stdout) : undefined;
  if (names) return names;
  options.say(`${stdout}${stderr}`.trim());
  throw new Failure(
    "Cannot tell which secrets are set, so nothing was deployed. To sign in, run npx wrangler login or set CLOUDFLARE_API_TOKEN.",
  );
}

function parseSecretList(output: string): string[] | undefined {
  // Notices, such as that a proxy is in use, may surround the list.
  const [json = ""] = /^\[\]$|^\[$[\s\S]*^\]$/m.exec(output) ?? [];
  try {
    return secretList.parse(JSON.parse(json)).map(({ name }) => name);
  } catch {
    return undefined;
  }
}

function wrangler(args: string[], stdio: "inherit" | "pipe", { wranglerPath, projectDir, env }: DeployOptions) {
  return spawnSync(process.execPath, [wranglerPath, ...args, "--config", "wrangler.toml"], {
    cwd: projectDir,
    env: { ...env, ...QUIET_WRANGLER },
    encoding: "utf8",
    stdio,
  });
}
