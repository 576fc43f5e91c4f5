import type { DeploymentStatus, LaneStatus } from "../../schema/admin.ts";
import { hostSettings } from "../../schema/catalogue.ts";
import { NO_INTENT } from "../../schema/host-care.ts";
import type { Admission } from "../../schema/hosts.ts";
import type { StoredHost } from "../catalogue/stored-provider.ts";
import type { Published } from "./items.ts";

// Hosts for unit tests. Each has one GPU of 24,000 MiB, and each model takes 2,000 of it.

export function storedHost(id: string, admission: Partial<Admission> = {}): StoredHost {
  return {
    ...{ id, name: id, kind: "host", createdAt: 0, joinTokenId: null },
    settings: hostSettings.parse({}),
    admission: { approved: true, allowed_models: null, owner_id: null, ...admission },
    intent: NO_INTENT,
  };
}

export function deployment(model: string, more: Partial<DeploymentStatus> = {}): DeploymentStatus {
  return {
    ...{ model, type: "chat", engine: "vllm", status: "available", detail: null, context_length: 8192, parallel: 8 },
    ...{ pinned: false, awake: true, running: 0, queued: 0, service_ms: 1000, tier: "warm", expected_wait_ms: 0 },
    footprint: { awake_mib: 2000, asleep_mib: 100, asleep_ram_mib: 2000, source: "measured" },
    costs: { load_ms: 9000, wake_ms: 500, sleep_ms: 500, stop_ms: 500, service_ms: 1000 },
    ...more,
  };
}

export function lane(model: string, more: Partial<LaneStatus> = {}): LaneStatus {
  const signals = { running: 0, waiting: 0, kv_cache_usage: 0, ttft_ms: null, service_ms: null };
  return { model, state: "ready", devices: ["0"], error: null, ...signals, ...more };
}

/** With a ready lane for each model. */
export function published(id: string, models: string[], more: Partial<Published> = {}): Published {
  const memory = { memory_total_mib: 24_000, memory_free_mib: null, memory_other_mib: 0 };
  const sensors = { utilization_percent: null, temperature_c: null, power_w: null };
  return {
    ...{ id, name: id, status: "online", labels: {}, memory_limit_mib: null },
    devices: [{ id: "0", name: "GPU", kind: "gpu", ...memory, ...sensors }],
    deployments: models.map((model) => deployment(model)),
    lanes: models.map((model) => lane(model)),
    ...more,
  };
}
