export { providerOfRow, type StoredCloud, type StoredHost, type StoredProvider } from "../catalogue/stored-provider.ts";
export { hostEvent } from "../event-log.ts";
export { admitted, mayServe } from "./admission.ts";
export { cloudItem, eventItem, hostItem, laneMemory, type Published } from "./items.ts";
