export { dispatcherFor } from "./dispatcher.ts";
export { buildOf, downloadBuild, edgeBuild } from "./edge-build.ts";
export { checkProxies } from "./proxy.ts";
export { networkReason } from "./reason.ts";
