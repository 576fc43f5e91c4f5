import { type KeyPath, unknownKey } from "../../schema/faults.ts";
import { adminRights, hostConfig, modelConfig } from "../../schema/host-config.ts";
import { discoveredServer } from "../../schema/model-files.ts";

const HOST_KEYS = Object.keys(hostConfig.shape);
const MODEL_KEYS = Object.keys(modelConfig.shape);

export function unknownHostKey(key: string, [section]: KeyPath): string {
  if (section === "allow_admin") return unknownKey(key, Object.keys(adminRights.shape));
  if (section === "discover") return unknownKey(key, Object.keys(discoveredServer.shape));
  const inModel = section !== undefined;
  if (inModel && HOST_KEYS.includes(key)) return "belongs at the top level, not under a model";
  if (!inModel && MODEL_KEYS.includes(key)) return "belongs to an entry under models; check its indentation";
  return unknownKey(key, inModel ? MODEL_KEYS : HOST_KEYS);
}
