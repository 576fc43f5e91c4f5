import { seal } from "../../coordinator/index.ts";
import { createCloud } from "../../schema/admin.ts";
import { ApiError } from "../../schema/api-error.ts";
import type { CloudSecrets, CloudSettings } from "../../schema/catalogue.ts";
import type { JsonObject } from "../../schema/json.ts";
import type { EdgeBindings } from "../env.ts";
import { validate } from "../http/validate.ts";
import { newId } from "../storage/ids.ts";
import { changesOrigin, inventSources, secretsOf } from "./catalogue/cloud-secrets.ts";
import type { StoredCatalogue, StoredCloud } from "./catalogue/snapshot.ts";
import { patched } from "./read-object.ts";

const SECRET_FIELDS = ["api_keys", "headers"] as const;

export async function newCloud(body: JsonObject, draft: StoredCatalogue, bindings: EdgeBindings): Promise<StoredCloud> {
  const { name, settings, secrets } = parseCloud(body);
  const id = newId("cloud");
  const sealed = await seal(secrets, id, bindings);
  const sources = inventSources(name, secrets, draft);
  return { id, name, kind: "cloud", createdAt: Date.now(), settings, sealed, sources };
}

export async function patchCloud(
  provider: StoredCloud,
  patch: JsonObject,
  draft: StoredCatalogue,
  bindings: EdgeBindings,
): Promise<StoredCloud> {
  const current = { name: provider.name, kind: provider.kind, ...provider.settings };
  const { name, settings, secrets } = parseCloud(patched(current, patch));
  const given = SECRET_FIELDS.filter((field) => field in patch);
  const kept = SECRET_FIELDS.filter((field) => !(field in patch) && Object.keys(provider.sources[field]).length > 0);
  if (kept[0] && changesOrigin(provider, settings.base_url)) {
    const message = `A base_url at another origin needs the secrets again. Send ${kept.join(" and ")} with it.`;
    throw new ApiError(400, "missing_required_parameter", message, { param: kept[0] });
  }
  if (given.length === 0) return { ...provider, name, settings };

  const stored = kept.length > 0 ? await secretsOf(provider, bindings) : secrets;
  if (!stored) {
    const message = "The stored secrets were sealed under another key. Send both api_keys and headers.";
    throw new ApiError(409, "secrets_unreadable", message);
  }
  // A new secret takes a new name, as the variable that the old one came from would bring that one back.
  const replacing = <T extends CloudSecrets>(old: T, fresh: T): CloudSecrets => ({
    api_keys: ("api_keys" in patch ? fresh : old).api_keys,
    headers: ("headers" in patch ? fresh : old).headers,
  });
  const sealed = await seal(replacing(stored, secrets), provider.id, bindings);
  const sources = replacing(provider.sources, inventSources(name, secrets, draft));
  return { ...provider, name, settings, sealed, sources };
}

function parseCloud(body: JsonObject): { name: string; settings: CloudSettings; secrets: CloudSecrets } {
  try {
    const { name, kind: _, api_keys, headers, ...settings } = validate(createCloud, body);
    return { name, settings, secrets: { api_keys, headers } };
  } catch (error) {
    if (!(error instanceof ApiError && /^headers\b/.test(error.param ?? ""))) throw error;
    // The error would quote the header's name, which may be a whole "Name: secret" line.
    const message =
      'Invalid "headers": it must be an object of up to 32 header names, each with a value of up to 4096 printable ' +
      "ASCII characters. Host, Content-Type and the headers that frame a request cannot be set.";
    throw new ApiError(400, "invalid_value", message, { param: "headers" });
  }
}
