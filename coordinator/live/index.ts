export * from "../fleet/index.ts";
export { Live } from "./live.ts";
