import { BlockList, isIP } from "node:net";
import { Failure } from "../../schema/failure.ts";
import { isLoopback } from "../../schema/install.ts";

/** The proxy that the environment names for an http, https, ws or wss URL. Null when the way is direct. */
export function proxyFor(target: string, env: NodeJS.ProcessEnv): URL | null {
  const url = new URL(target);
  const isSecure = /^(https|wss):$/.test(url.protocol);
  const proxy = (isSecure ? proxyIn(env, "HTTPS_PROXY") : null) ?? proxyIn(env, "HTTP_PROXY");
  if (!proxy || isLoopback(target)) return null;
  const port = url.port || (isSecure ? "443" : "80");
  const exceptions = (env.no_proxy || env.NO_PROXY || "").toLowerCase().split(/[,\s]+/);
  return exceptions.some((entry) => covers(entry, bare(url.hostname), port)) ? null : proxy;
}

/** Fails now, and not at some later request, if a proxy variable cannot be used. */
export function checkProxies(env: NodeJS.ProcessEnv): void {
  proxyIn(env, "HTTPS_PROXY");
  proxyIn(env, "HTTP_PROXY");
}

function proxyIn(env: NodeJS.ProcessEnv, variable: string): URL | null {
  const text = (env[variable.toLowerCase()] || env[variable])?.trim();
  if (!text) return null;
  // curl takes a bare host:port, so people write one.
  const address = text.includes("://") ? text : `http://${text}`;
  try {
    const url = new URL(address);
    decodeURIComponent(url.username + url.password);
    if (/^https?:$/.test(url.protocol)) return url;
  } catch {
    // The text is left out of the message, since it may hold a password.
  }
  throw new Failure(
    "HTTPS_PROXY and HTTP_PROXY must be URLs, such as http://proxy.example:3128. A password in one is percent-encoded.",
  );
}

/** An entry of NO_PROXY is `*`, a block of addresses, or a host with its subdomains and perhaps a port. */
function covers(entry: string, host: string, port: string): boolean {
  if (entry === "*") return true;
  if (entry.includes("/")) return isInBlock(host, entry);
  const [, name = entry, onlyPort = port] = (isIP(entry) ? null : /^(.+):(\d+)$/.exec(entry)) ?? [];
  const domain = bare(name).replace(/^\*?\./, "");
  return domain !== "" && onlyPort === port && (host === domain || host.endsWith(`.${domain}`));
}

function isInBlock(host: string, block: string): boolean {
  const [, address = "", bits] = /^(.+)\/(\d+)$/.exec(block) ?? [];
  const version = isIP(host);
  if (version === 0 || version !== isIP(address) || Number(bits) > (version === 4 ? 32 : 128)) return false;
  const family = version === 4 ? "ipv4" : "ipv6";
  const list = new BlockList();
  list.addSubnet(address, Number(bits), family);
  return list.check(host, family);
}

function bare(hostname: string): string {
  return hostname.replace(/^\[(.*)\]$/, "$1");
}
