import { readFile } from "node:fs/promises";
import { ROOT } from "./checkout.js";

/** What Laneway uses of undici. Its own entry also loads fetch, WebSocket, caches and mocks. */
const UNDICI = `
import api from "undici/lib/api/index.js";
import Agent from "undici/lib/dispatcher/agent.js";
import Dispatcher from "undici/lib/dispatcher/dispatcher.js";
Object.assign(Dispatcher.prototype, api);
export { default as buildConnector } from "undici/lib/core/connect.js";
export { Agent };
export { default as Pool } from "undici/lib/dispatcher/pool.js";
export { default as ProxyAgent } from "undici/lib/dispatcher/proxy-agent.js";
export async function request(address, { dispatcher = new Agent(), body, method = body ? "PUT" : "GET", ...options }) {
  const { origin, pathname, search } = new URL(address);
  return dispatcher.request({ ...options, origin, path: pathname + search, method, body });
}
`;

/**
 * Leaves out the parts of two packages that would be loaded and never used. To import more of undici than is named
 * above is an error of the build.
 * @type {import("esbuild").Plugin}
 */
export const leanPackages = {
  name: "lean-packages",
  setup(build) {
    build.onResolve({ filter: /^undici$/ }, ({ path }) => ({ path, namespace: "lean" }));
    build.onLoad({ filter: /^undici$/, namespace: "lean" }, () => ({ contents: UNDICI, resolveDir: ROOT }));
    // esbuild can drop what is unused of a namespace import, such as sixty languages, but not of an exported object.
    build.onLoad({ filter: /\.ts$/ }, async ({ path }) => ({
      contents: (await readFile(path, "utf8")).replace('import { z } from "zod";', 'import * as z from "zod";'),
      loader: "ts",
    }));
  },
};
