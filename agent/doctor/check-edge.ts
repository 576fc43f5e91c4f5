import { lookup } from "node:dns/promises";
import WebSocket from "ws";
import { isExposed, PROBE_PATH, upgradeLine } from "../../schema/install.ts";
import { parseObject } from "../../schema/json.ts";
import { errorCode } from "../config/file-error.ts";
import { edgeBuild } from "../network/edge-build.ts";
import { edgeGet } from "../network/edge-get.ts";
import { proxyFor } from "../network/proxy.ts";
import { networkReason } from "../network/reason.ts";
import { socketAgentFor } from "../network/socket-agent.ts";
import { readCredential } from "../tunnel/credential.ts";
import { type Finding, failed, ok, warning } from "./finding.ts";
import { askStanding, checkStanding } from "./standing.ts";

const TIMEOUT_MS = 10_000;
const MAX_HEALTH_BYTES = 1024 * 1024;
const JOIN_ADVICE = 'Ask an admin for the line that "laneway join-token" prints, and run it here.';

export interface Way {
  url: string;
  env: NodeJS.ProcessEnv;
  dataDir: string;
  /** The names of the config's models. */
  models: string[];
  /** Of the running agent's bundle. Null for a full installation, whose file no edge hands out. */
  build: string | null;
}

/** Follows the way that the agent takes, and stops where it is barred. It never opens the tunnel itself. */
export async function* checkEdge(way: Way): AsyncIterable<Finding> {
  const proxy = proxyFor(way.url, way.env);
  const dns = await checkName(proxy ?? new URL(way.url), proxy !== null);
  yield dns;
  if (dns.state === "failed") return;
  const reach = await checkReach(way, proxy);
  yield* reach;
  if (reach.some(({ state }) => state === "failed")) return;
  yield await checkWebSocket(way);
  yield* await checkCredential(way);
  if (way.build) yield await checkBuild(way);
}

/** Behind a proxy, the edge's name is the proxy's to resolve. */
async function checkName({ hostname }: URL, isProxy: boolean): Promise<Finding> {
  try {
    const { address } = await lookup(hostname.replace(/^\[|\]$/g, ""));
    return ok("dns", address === hostname ? `${address} needs no lookup` : `${hostname} is ${address}`);
  } catch (error) {
    const advice = isProxy
      ? "Check the name in HTTPS_PROXY."
      : "Check the name in the URL, and this machine's DNS. If it reaches the internet by a proxy, set HTTPS_PROXY.";
    return failed("dns", `${hostname} does not resolve (${errorCode(error)})`, advice);
  }
}

async function checkReach({ url, env }: Way, proxy: URL | null): Promise<Finding[]> {
  const route = ok("proxy", proxy ? `through ${proxy.origin}` : "none is used");
  try {
    const { status, body } = await edgeGet(`${url}/health`, { env, maxBytes: MAX_HEALTH_BYTES, timeoutMs: TIMEOUT_MS });
    const edge =
      parseObject(body.toString())?.status === "ok"
        ? ok("edge", `${url} answers`)
        : failed(
            "edge",
            `${url}/health answers ${status}, and not as an edge does`,
            "Check the URL, and that the edge is running behind it.",
          );
    return [route, encryption(url), edge];
  } catch (error) {
    const reason = networkReason(error);
    if (/CERT|UNABLE_TO_VERIFY/.test(errorCode(error) ?? "")) {
      const advice =
        "If your own authority signed it, name that authority's file in NODE_EXTRA_CA_CERTS. Otherwise check the certificate, and this machine's clock.";
      return [route, failed("tls", `the certificate is refused: ${reason}`, advice)];
    }
    if (/^ERR_SSL|^EPROTO/.test(errorCode(error) ?? "")) {
      return [
        route,
        failed(
          "tls",
          `${url} does not speak TLS`,
          "The edge speaks plain HTTP. Put a TLS proxy in front of it, or check the port.",
        ),
      ];
    }
    if (!proxy) {
      return [
        route,
        failed(
          "edge",
          `no answer from ${url}: ${reason}`,
          "Check that the edge is running, and listens beyond loopback (--host), and that no firewall is in the way.",
        ),
      ];
    }
    const advice = reason.includes("(407)")
      ? "The proxy wants a password. Write it as http://USER:PASSWORD@HOST:PORT, percent-encoded."
      : "Check HTTPS_PROXY, and that the proxy allows CONNECT to the edge. To go round it, add the edge to NO_PROXY.";
    return [failed("proxy", `no way through ${proxy.origin}: ${reason}`, advice)];
  }
}

function encryption(url: string): Finding {
  if (isExposed(url))
    return warning("tls", "the credential and prompts travel unencrypted", "Put a TLS proxy in front of the edge.");
  return ok("tls", url.startsWith("https:") ? "the certificate is trusted" : "not needed on loopback");
}

function checkWebSocket({ url, env }: Way): Promise<Finding> {
  const socket = new WebSocket(url + PROBE_PATH, { agent: socketAgentFor(url, env), handshakeTimeout: TIMEOUT_MS });
  const advice =
    "Have each proxy on the way pass WebSocket upgrades (the Upgrade and Connection headers) under /agent/.";
  return new Promise<Finding>((resolve) => {
    socket.on("open", () => resolve(ok("websocket", "upgrades pass")));
    socket.on("error", (error) => resolve(failed("websocket", `the upgrade failed: ${networkReason(error)}`, advice)));
  }).finally(() => socket.terminate());
}

async function checkCredential({ url, env, dataDir, models }: Way): Promise<Finding[]> {
  try {
    const credential = await readCredential(dataDir);
    if (credential === null)
      return [failed("credential", `this host has not joined: ${dataDir} has no credential`, JOIN_ADVICE)];
    const standing = await askStanding(url, credential, env);
    if (standing === null)
      return [failed("credential", "the edge does not know this host; an admin may have removed it", JOIN_ADVICE)];
    return [ok("credential", `the edge knows this host as ${standing.name}`), ...checkStanding(standing, models)];
  } catch (error) {
    return [failed("credential", networkReason(error), "Mend that, and run this again.")];
  }
}

async function checkBuild({ url, env, build }: Way): Promise<Finding> {
  const offered = await edgeBuild(url, env).catch(() => null);
  if (offered === build) return ok("version", "the agent is the edge's build");
  if (offered === null)
    return warning("version", "the edge does not say which build it has", "Ask an admin to upgrade the edge.");
  return warning("version", "the edge has another build of the agent", `Upgrade with: ${upgradeLine(url)}`);
}
