import type { ProviderStatus } from "../../schema/admin.ts";

// One object holds every host's status, and a host chooses what its own says.

/** A sound host with 256 models needs less than half of it. */
export const MAX_STATUS_CHARS = 512 * 1024;
/** Enough to judge a host by. It publishes again when it is approved. */
export const MAX_PENDING_STATUS_CHARS = 64 * 1024;

export function fits(status: ProviderStatus, maxChars: number): boolean {
  return JSON.stringify(status).length <= maxChars;
}

/** Causes and the care report go first, and then the last models. */
export function cutTo(maxChars: number, status: ProviderStatus): ProviderStatus {
  if (fits(status, maxChars)) return status;
  const { care: _, ...cut } = status;
  cut.deployments = status.deployments.map(({ failure: _, ...deployment }) => ({ ...deployment, detail: null }));
  cut.lanes = status.lanes.map(({ failure: _, ...lane }) => ({ ...lane, error: null }));
  while (cut.deployments.length > 0 && !fits(cut, maxChars)) {
    cut.deployments = cut.deployments.slice(0, cut.deployments.length / 2);
    const kept = new Set(cut.deployments.map(({ model }) => model));
    cut.lanes = cut.lanes.filter(({ model }) => kept.has(model));
  }
  return cut;
}
