import { shellWord } from "../../schema/install.ts";
import type { Installation } from "./installation.ts";

const SETTINGS_HEADER = `# The environment of the installed Laneway agent, read by sh at each start.
# Add what a service would otherwise lack, such as HF_TOKEN or CUDA_VISIBLE_DEVICES. Then: laneway service restart
`;

/** For the agent alone. glibc reads it only as a process starts. */
export const ALLOCATOR_SETTING = "MALLOC_MMAP_THRESHOLD_";

/** What the owner's shell has and a service would lack. Never the join token. */
const CARRIED =
  /^(PATH|LD_LIBRARY_PATH|(HTTPS?|NO)_PROXY|(https?|no)_proxy|NODE_EXTRA_CA_CERTS|XDG_CACHE_HOME|HF_(ENDPOINT|HOME|HUB_CACHE)|(CUDA|HIP|ROCR)_VISIBLE_DEVICES|LANEWAY_(CACHE_DIR|\w+_MIRROR))$/;

/**
 * The settings file with `chosen` set, and with what `env` has and the file lacks. Every other line stays, since the
 * owner may have written it.
 */
export function mergeSettings(
  existing: string | undefined,
  chosen: Record<string, string>,
  env: NodeJS.ProcessEnv,
): string {
  const lines = (existing ?? SETTINGS_HEADER).trimEnd().split("\n");
  const carried = Object.entries(env).filter(([name]) => CARRIED.test(name));
  for (const [name, value] of [...Object.entries(chosen), ...carried]) {
    if (!value || value.includes("\n")) continue;
    const line = `${name}=${shellWord(value)}`;
    const index = lines.findIndex((each) => each.replace(/^export /, "").startsWith(`${name}=`));
    if (index === -1) lines.push(line);
    else if (name in chosen) lines[index] = line;
  }
  return `${lines.join("\n")}\n`;
}

export function settingIn(settings: string | undefined, name: string): string | undefined {
  return new RegExp(`^(?:export )?${name}=(["']?)(.*)\\1$`, "m").exec(settings ?? "")?.[2];
}

export function launcherScript({ settings, bundle }: Installation, nodePath: string): string {
  return `#!/bin/sh
# Written by Laneway's install script, and again at each upgrade. Settings belong in the file that it reads.
set -a
. ${shellWord(settings)}
set +a
# Left to itself, glibc raises this and then keeps some 8 MB that the agent has freed.
export ${ALLOCATOR_SETTING}=131072
# A version manager removes old Nodes.
node=${shellWord(nodePath)}
[ -x "$node" ] || node=node
exec "$node" ${shellWord(bundle)} "$@"
`;
}
