import type { ProviderStatus } from "../../schema/admin.ts";
import type { FleetView, HostView } from "../../schema/fleet-view.ts";
import type { Admission } from "../../schema/hosts.ts";
import type { FleetCatalogue } from "../catalogue/read-catalogue.ts";
import type { Directive } from "../router/contract.ts";
import { planDirectives } from "../router/directives.ts";

// What a host may not serve is cut from the view before any edge sees it. No alias, fallback, policy, listing or
// replica count can then lead to it, and none of them needs a check of its own.

export function mayServe({ approved, allowed_models }: Admission, model: string): boolean {
  return approved && (allowed_models?.includes(model) ?? true);
}

/** A label can satisfy a model's selector, so a machine that someone lends does not get to choose its own. */
export function trustedLabels({ owner_id }: Admission, labels: Record<string, string>): Record<string, string> {
  return owner_id === null ? labels : {};
}

/** The part of a host's word that counts. */
export function admitted(admission: Admission, status: ProviderStatus): ProviderStatus {
  return {
    ...status,
    labels: trustedLabels(admission, status.labels),
    deployments: status.deployments.filter(({ model }) => mayServe(admission, model)),
  };
}

type StatusOf = (id: string) => ProviderStatus | undefined;

export function hostViews({ providers }: FleetCatalogue, statusOf: StatusOf): HostView[] {
  return providers.flatMap((provider) => {
    const status = statusOf(provider.id);
    return provider.kind === "host" && status ? [hostView(admitted(provider.admission, status))] : [];
  });
}

/** The placement rules, with each host's intent. Barring makes a coordinator refuse an edge whose view is old. */
export function directivesFor(
  catalogue: FleetCatalogue,
  view: FleetView,
  statusOf: StatusOf,
  previous: ReadonlyMap<string, Directive>,
): Map<string, Directive> {
  const directives = planDirectives(catalogue, view, previous);
  for (const provider of catalogue.providers) {
    const directive = directives.get(provider.id);
    if (provider.kind !== "host" || !directive) continue;
    for (const { model } of statusOf(provider.id)?.deployments ?? []) {
      if (!mayServe(provider.admission, model)) directive.barred.push(model);
    }
    if (provider.admission.approved) directive.intent = provider.intent;
  }
  return directives;
}

function hostView({ id, status, labels, deployments }: ProviderStatus): HostView {
  return {
    id,
    online: status !== "offline",
    labels,
    deployments: deployments.map(
      ({ engine, status, detail, failure, origin, gpus, pinned, footprint, costs, ...routed }) => routed,
    ),
  };
}
