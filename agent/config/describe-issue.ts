import { type KeyPath, unknownKey } from "../../schema/faults.ts";
import { hostConfig, modelConfig } from "../../schema/host-config.ts";

const HOST_KEYS = Object.keys(hostConfig.shape);
const MODEL_KEYS = Object.keys(modelConfig.shape);

export function unknownHostKey(key: string, parent: KeyPath): string {
  const inModel = parent.length > 0;
  if (inModel && HOST_KEYS.includes(key)) return "belongs at the top level, not under a model";
  if (!inModel && MODEL_KEYS.includes(key)) return "belongs to an entry under models; check its indentation";
  return unknownKey(key, inModel ? MODEL_KEYS : HOST_KEYS);
}
