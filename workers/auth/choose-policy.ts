import { z } from "zod";
import { ApiError } from "../../schema/api-error.ts";
import { DEFAULT_POLICY, privacy } from "../../schema/catalogue.ts";
import { displayName } from "../../schema/names.ts";
import type { EdgeContext } from "../env.ts";
import { validate } from "../http/validate.ts";
import { cachedRouting } from "../inference/fleet-view.ts";
import type { Caller } from "./callers.ts";

export const POLICY_HEADER = "x-laneway-policy";

const policyHeader = z.object({ [POLICY_HEADER]: displayName });

/** The key, under the policy that the request's header names. Only an admin can loosen what binds a key. */
export async function choosePolicy<Key extends Pick<Caller, "privacy" | "policy">>(
  c: EdgeContext,
  key: Key,
): Promise<Key> {
  const header = c.req.header(POLICY_HEADER);
  if (header === undefined) return key;
  const policy = validate(policyHeader, { [POLICY_HEADER]: header })[POLICY_HEADER];
  if (key.policy === policy) return key;
  if (key.policy !== null) {
    const message = `This key is bound to the policy "${key.policy}".`;
    throw new ApiError(403, "policy_not_allowed", message, { param: POLICY_HEADER });
  }
  const usual = (await cachedRouting(c)).catalogue.policies.get(DEFAULT_POLICY);
  const floor = usual?.cloud === "never" ? "local" : usual?.privacy;
  const strictest = privacy.options.find((level) => level === key.privacy || level === floor) ?? key.privacy;
  return { ...key, policy, privacy: strictest };
}
