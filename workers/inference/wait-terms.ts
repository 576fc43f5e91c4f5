import { z } from "zod";
import { ApiError } from "../../schema/api-error.ts";
import { type Priority, priority } from "../../schema/names.ts";
import type { Caller } from "../auth/callers.ts";
import { validate } from "../http/validate.ts";

const PRIORITY_HEADER = "x-laneway-priority";
const MAX_WAIT_HEADER = "x-laneway-max-wait";
const MAX_WAIT_S = 3600;

const waitHeaders = z.object({
  [PRIORITY_HEADER]: priority.optional(),
  [MAX_WAIT_HEADER]: z.coerce
    .number(`must be a number of seconds above 0, and at most ${MAX_WAIT_S}`)
    .positive()
    .max(MAX_WAIT_S)
    .optional(),
});

export interface WaitTerms {
  priority: Priority;
  /** Null when the client named no deadline. */
  maxWaitMs: number | null;
}

export function readWaitTerms(headers: Headers, caller: Caller): WaitTerms {
  const stated = validate(waitHeaders, {
    [PRIORITY_HEADER]: headers.get(PRIORITY_HEADER) ?? undefined,
    [MAX_WAIT_HEADER]: headers.get(MAX_WAIT_HEADER) ?? undefined,
  });
  const wanted = stated[PRIORITY_HEADER] ?? (caller.maxPriority === "low" ? "low" : "normal");
  if (priority.options.indexOf(wanted) < priority.options.indexOf(caller.maxPriority)) {
    const message = `This key's priority may be at most "${caller.maxPriority}", not "${wanted}".`;
    throw new ApiError(403, "priority_not_allowed", message, { param: PRIORITY_HEADER });
  }
  const maxWaitS = stated[MAX_WAIT_HEADER];
  return { priority: wanted, maxWaitMs: maxWaitS === undefined ? null : maxWaitS * 1000 };
}
