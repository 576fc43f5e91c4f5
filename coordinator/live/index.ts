export * from "../fleet/index.ts";
export { Live, liveRequest } from "./live.ts";
