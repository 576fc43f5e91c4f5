import type { Agent } from "node:http";
import { HttpsProxyAgent } from "https-proxy-agent";
import { proxyFor } from "./proxy.ts";

/** The `agent` option of a WebSocket to `url`. Undefined when the way is direct. */
export function socketAgentFor(url: string, env: NodeJS.ProcessEnv): Agent | undefined {
  const proxy = proxyFor(url, env);
  return proxy ? new HttpsProxyAgent(proxy) : undefined;
}
