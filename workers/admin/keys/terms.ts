import type { KeyPatch } from "../../../schema/access.ts";
import { ApiError } from "../../../schema/api-error.ts";
import { privacy } from "../../../schema/catalogue.ts";
import { type Limits, limitName } from "../../../schema/limits.ts";
import { modelType, priority } from "../../../schema/names.ts";
import type { Caller } from "../../auth/callers.ts";

/** What a key may do. */
export type Terms = Pick<Caller, "models" | "routes" | "maxPriority" | "privacy" | "policy" | "limits" | "expiresAt">;

/** What a key has unless it is given other terms, and the most that someone who is not an admin can give. */
export const USUAL_TERMS: Terms = {
  models: null,
  routes: null,
  maxPriority: "normal",
  privacy: "any",
  policy: null,
  limits: null,
  expiresAt: null,
};

/** The terms that `patch` names, and no others. */
export function termsIn(patch: KeyPatch, now: number): Partial<Terms> {
  const { models, routes, max_priority: maxPriority, privacy, policy, limits, expires_at } = patch;
  const expiresAt = typeof expires_at === "string" ? Date.parse(expires_at) : expires_at;
  if (typeof expiresAt === "number" && expiresAt <= now) {
    const message = 'Invalid "expires_at": it has passed. To stop a key now, revoke it.';
    throw new ApiError(400, "invalid_value", message, { param: "expires_at" });
  }
  const terms = { models, routes, maxPriority, privacy, policy, limits: limitsOrNull(limits), expiresAt };
  return Object.fromEntries(Object.entries(terms).filter(([, value]) => value !== undefined));
}

/** No limits are stored as null, by which a request knows that it needs no account. */
export function limitsOrNull(limits: Limits | null | undefined): Limits | null | undefined {
  return limits && Object.keys(limits).length === 0 ? null : limits;
}

/** The first field in which `terms` allow what `ceiling` does not, as the API names it. */
export function loosened(terms: Terms, ceiling: Terms): string | undefined {
  const above = (value: number | null | undefined, most: number | null | undefined): boolean =>
    (value ?? Number.POSITIVE_INFINITY) > (most ?? Number.POSITIVE_INFINITY);
  const beyond = (some: readonly string[] | null, all: readonly string[] | null): boolean =>
    all !== null && (some === null || some.some((each) => !all.includes(each)));
  const fields: [string, boolean][] = [
    ["models", beyond(terms.models, ceiling.models)],
    ["routes", beyond(terms.routes ?? modelType.options, ceiling.routes ?? modelType.options)],
    ["max_priority", priority.options.indexOf(terms.maxPriority) < priority.options.indexOf(ceiling.maxPriority)],
    ["privacy", privacy.options.indexOf(terms.privacy) > privacy.options.indexOf(ceiling.privacy)],
    // A key that is bound to a policy escapes the default policy's privacy, so no policy is the tighter one.
    ["policy", terms.policy !== ceiling.policy],
    ["expires_at", above(terms.expiresAt, ceiling.expiresAt)],
    ...limitName.options.map((name): [string, boolean] => [
      `limits.${name}`,
      above(terms.limits?.[name], ceiling.limits?.[name]),
    ]),
  ];
  return fields.find(([, isLoosened]) => isLoosened)?.[0];
}
