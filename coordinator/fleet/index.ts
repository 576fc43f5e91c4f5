export { providerOfRow, type StoredCloud, type StoredHost, type StoredProvider } from "../catalogue/stored-provider.ts";
export { hostEvent } from "../event-log.ts";
export { admitted, mayServe } from "./admission.ts";
export { cloudItemOf, eventItemOf, hostItemOf, laneMemory, type Published } from "./items.ts";
export { wouldFit } from "./would-fit.ts";
