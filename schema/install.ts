export const INSTALL_SCRIPT_PATH = "/install.sh";
export const AGENT_PATH = "/agent/laneway.mjs";
export const AGENT_CHECKSUM_PATH = `${AGENT_PATH}.sha256`;
/** A WebSocket that closes at once. It shows whether the way to the edge passes one. */
export const PROBE_PATH = "/agent/probe";
export const MAX_AGENT_BYTES = 3_000_000;

/** What the owner of a machine pastes to make it a host. `edgeUrl` has no slash at its end. */
export function installLine(edgeUrl: string, joinToken: string): string {
  const script = shellWord(edgeUrl + INSTALL_SCRIPT_PATH);
  const flags = isExposed(edgeUrl) ? "--service --allow-http" : "--service";
  // A variable, since every user of a machine can read the arguments of its processes.
  return `curl -fsSL ${script} | LANEWAY_JOIN_TOKEN=${shellWord(joinToken)} sh -s -- ${flags}`;
}

/** What the owner of an installed host pastes to get the edge's build. */
export function upgradeLine(edgeUrl: string): string {
  return `curl -fsSL ${shellWord(edgeUrl + INSTALL_SCRIPT_PATH)} | sh${isExposed(edgeUrl) ? " -s -- --allow-http" : ""}`;
}

export function isLoopback(url: string): boolean {
  return /^(localhost|127(\.\d+){3}|\[::1\])$/.test(new URL(url).hostname);
}

/** Whether what is sent to this URL crosses a network unencrypted. */
export function isExposed(url: string): boolean {
  return new URL(url).protocol === "http:" && !isLoopback(url);
}

/** As one word of a POSIX shell, whatever it holds. */
export function shellWord(text: string): string {
  return /^[\w@%+:,./-]+$/.test(text) ? text : `'${text.replaceAll("'", "'\\''")}'`;
}
