import type { Device } from "./survey.ts";

/** These number the GPUs that ROCR_VISIBLE_DEVICES leaves, so an inherited one would hide the lane's own. */
const ROCM_SECOND_FILTERS = /^(HIP_VISIBLE_DEVICES|CUDA_VISIBLE_DEVICES|GPU_DEVICE_ORDINAL)$/;

/** `env`, changed so that an engine sees the GPUs of `devices` and no others. */
export function pinnedEnv(env: NodeJS.ProcessEnv, devices: Device[]): NodeJS.ProcessEnv {
  const gpus = devices.flatMap(({ gpu }) => gpu ?? []);
  if (gpus[0]?.vendor === "nvidia") {
    // CUDA would number the fastest first. Older vLLM crashes on UUIDs.
    return { ...env, CUDA_DEVICE_ORDER: "PCI_BUS_ID", CUDA_VISIBLE_DEVICES: gpus.map(({ index }) => index).join(",") };
  }
  if (gpus[0]?.vendor !== "amd") return env;
  return {
    ...Object.fromEntries(Object.entries(env).filter(([name]) => !ROCM_SECOND_FILTERS.test(name))),
    ROCR_VISIBLE_DEVICES: gpus.map(({ uuid, index }) => (uuid.startsWith("GPU-") ? uuid : index)).join(","),
  };
}
