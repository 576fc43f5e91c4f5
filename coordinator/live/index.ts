export { Live, liveRequest } from "./live.ts";
