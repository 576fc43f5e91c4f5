import { Agent, type Dispatcher, Pool, ProxyAgent } from "undici";
import { checkProxies, proxyFor } from "./proxy.ts";

export type Timeouts = Pick<Pool.Options, "connectTimeout" | "headersTimeout" | "bodyTimeout">;

/** For undici's `request` and `fetch`. Each origin goes its own way, so redirects are safe. The caller destroys it. */
export function dispatcherFor(env: NodeJS.ProcessEnv, timeouts: Timeouts = {}): Dispatcher {
  checkProxies(env);
  return new Agent({
    factory(origin) {
      const proxy = proxyFor(String(origin), env);
      return proxy ? new ProxyAgent({ ...timeouts, uri: proxy.href }) : new Pool(origin, timeouts);
    },
  });
}
