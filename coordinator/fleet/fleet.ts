import { DurableObject } from "cloudflare:workers";
import type { DeploymentStatus, ProviderStatus } from "../../schema/admin.ts";

/** The part of a provider's status that routing needs. */
export interface FleetEntry extends Pick<ProviderStatus, "id" | "name" | "status"> {
  deployments: Array<Pick<DeploymentStatus, "model" | "type" | "context_length" | "tier" | "expected_wait_ms">>;
}

/** What each coordinator last published. Edges cache it, so it is never on a warm request's path. */
export class Fleet extends DurableObject<unknown> {
  readonly #providers = new Map(this.ctx.storage.kv.list<ProviderStatus>());

  publish(provider: ProviderStatus): void {
    this.#providers.set(provider.id, provider);
    this.ctx.storage.kv.put(provider.id, provider);
  }

  /** An offline host keeps its models, so that a request for one is told that the host is away. */
  markOffline(id: string): void {
    const provider = this.#providers.get(id);
    if (provider?.status !== "online") return;
    const deployments = provider.deployments.map(
      (deployment): DeploymentStatus => ({ ...deployment, queued: 0, tier: "unavailable", expected_wait_ms: null }),
    );
    this.publish({ ...provider, status: "offline", deployments, lanes: [] });
  }

  remove(id: string): void {
    this.#providers.delete(id);
    this.ctx.storage.kv.delete(id);
  }

  statuses(ids: string[]): ProviderStatus[] {
    return ids.flatMap((id) => this.#providers.get(id) ?? []);
  }

  view(): FleetEntry[] {
    return [...this.#providers.values()].map(({ id, name, status, deployments }) => ({
      id,
      name,
      status,
      deployments: deployments.map(({ model, type, context_length, tier, expected_wait_ms }) => ({
        model,
        type,
        context_length,
        tier,
        expected_wait_ms,
      })),
    }));
  }
}
