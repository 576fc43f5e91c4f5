import { DEFAULT_POLICY, type PolicySettings, type Privacy, policySettings } from "../../schema/catalogue.ts";
import type { Rejection } from "./contract.ts";
import type { Deployment, FleetIndex } from "./fleet-index.ts";

const BUILT_IN_POLICY = policySettings.parse({});
const LOOSENESS: Record<Privacy, number> = { local: 0, eu_cloud: 1, eu_region: 2, any: 3 };

/** What a key and its policy permit together. */
export interface Access {
  allowedModels: readonly string[] | null;
  privacy: Privacy;
  policyName: string;
  policy: PolicySettings;
}

/** Null when the policy does not exist. Taking the default in its place could loosen the key's privacy. */
export function accessOf(
  index: FleetIndex,
  allowedModels: readonly string[] | null,
  keyPrivacy: Privacy,
  name: string | null,
): Access | null {
  const policyName = name ?? DEFAULT_POLICY;
  const policy = index.catalogue.policies.get(policyName) ?? (policyName === DEFAULT_POLICY ? BUILT_IN_POLICY : null);
  if (!policy) return null;
  const privacy = LOOSENESS[policy.privacy] < LOOSENESS[keyPrivacy] ? policy.privacy : keyPrivacy;
  return { allowedModels, privacy, policyName, policy };
}

export function allows({ allowedModels }: Access, name: string): boolean {
  return allowedModels === null || allowedModels.includes(name);
}

/** Why the prompt may not be sent to the deployment's provider, or null. */
export function forbids(access: Access, deployment: Deployment): Rejection | null {
  if (LOOSENESS[deployment.privacy] > LOOSENESS[access.privacy]) return "privacy";
  return deployment.provider.kind === "cloud" && access.policy.cloud === "never" ? "cloud_never" : null;
}
