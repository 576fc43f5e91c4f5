export const INSTALL_SCRIPT_PATH = "/install.sh";
export const AGENT_PATH = "/agent/laneway.mjs";
export const AGENT_CHECKSUM_PATH = `${AGENT_PATH}.sha256`;

/** What the owner of a machine pastes to make it a host. `edgeUrl` has no slash at its end. */
export function installLine(edgeUrl: string, joinToken: string): string {
  const script = shellWord(edgeUrl + INSTALL_SCRIPT_PATH);
  const flags = isExposed(edgeUrl) ? "--service --allow-http" : "--service";
  // A variable, since every user of a machine can read the arguments of its processes.
  return `curl -fsSL ${script} | LANEWAY_JOIN_TOKEN=${shellWord(joinToken)} sh -s -- ${flags}`;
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
  return /^[\w@%+=:,./-]+$/.test(text) ? text : `'${text.replaceAll("'", "'\\''")}'`;
}
