import { z } from "zod";
import { ApiError } from "../../schema/api-error.ts";

const MAX_MESSAGE_CHARS = 500;

/** Throws a 400 that names the first field at fault. */
export function validate<T>(schema: z.ZodType<T>, value: unknown): T {
  const result = schema.safeParse(value);
  if (result.success) return result.data;
  // Reporting inputs slows every parse, so only a failed one is repeated with them.
  const [issue] = schema.safeParse(value, { reportInput: true }).error?.issues ?? [];
  if (!issue) throw result.error;
  if (issue.code === "unrecognized_keys") {
    const param = paramOf([...issue.path, issue.keys[0] ?? ""]);
    throw new ApiError(400, "unknown_parameter", `Unknown field "${param}".`, { param });
  }
  const param = paramOf(issue.path);
  if (issue.input === undefined) {
    throw new ApiError(400, "missing_required_parameter", `The field "${param}" is required.`, { param });
  }
  const cause = issue.message.replace(/^Invalid (input|option): /, "").slice(0, MAX_MESSAGE_CHARS);
  throw new ApiError(400, "invalid_value", `Invalid "${param}": ${cause}.`, { param });
}

// A lone name stays as it is: a header's dashes would otherwise earn it brackets and quotes.
function paramOf(path: PropertyKey[]): string {
  return (path.length === 1 ? String(path[0]) : z.core.toDotPath(path)).slice(0, MAX_MESSAGE_CHARS);
}
