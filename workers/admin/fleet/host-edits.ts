import type { StoredHost } from "../../../coordinator/index.ts";
import type { Actor } from "../../../schema/access.ts";
import { hostSettings } from "../../../schema/catalogue.ts";
import type { PatchHost } from "../../../schema/hosts.ts";
import { patched } from "../read-object.ts";
import { adminsOnly } from "./own-hosts.ts";

/** An owner decides when their host serves, and may narrow what it serves but never widen that. */
export function editHost(host: StoredHost, patch: PatchHost, actor: Actor): StoredHost {
  const { admission } = host;
  const { allowed_models = admission.allowed_models, owner_id = admission.owner_id, ...settings } = patch;
  if (actor.role !== "admin") {
    const forbidden = Object.keys(patch).find((field) => field !== "draining" && field !== "allowed_models");
    if (forbidden) throw adminsOnly(forbidden);
    if (!isWithin(allowed_models, admission.allowed_models)) {
      throw adminsOnly("allowed_models", 'add to "allowed_models". An owner may only take models out of it');
    }
  }
  return {
    ...host,
    settings: hostSettings.parse(patched(host.settings, settings)),
    admission: { ...admission, allowed_models, owner_id },
  };
}

function isWithin(models: string[] | null, allowed: string[] | null): boolean {
  return allowed === null || (models?.every((model) => allowed.includes(model)) ?? false);
}
