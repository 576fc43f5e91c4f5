import { closest, distance } from "fastest-levenshtein";
import type { z } from "zod";
import { hostConfig, modelConfig } from "../../schema/host-config.ts";
import type { KeyPath } from "./yaml-file.ts";

const MAX_QUOTED_CHARS = 60;

const HOST_KEYS = Object.keys(hostConfig.shape);
const MODEL_KEYS = Object.keys(modelConfig.shape);

const TYPE_NAMES = new Map([
  ["string", "text"],
  ["int", "a whole number"],
  ["number", "a number, without quotes"],
  ["boolean", "true or false"],
  ["array", 'a list: [a, b], or lines that start with "- "'],
  ["object", 'a set of "key: value" lines'],
  ["record", 'a set of "key: value" lines'],
]);

export interface Fault {
  path: KeyPath;
  message: string;
}

/** Words for the issues whose schema has none of its own. Values are left out, since one may be a secret. */
export const plainWords: z.core.$ZodErrorMap = (issue) => {
  switch (issue.code) {
    case "invalid_type":
      return issue.input === undefined ? "is required" : `must be ${TYPE_NAMES.get(issue.expected) ?? issue.expected}`;
    case "invalid_value": {
      const choices = issue.values.map(String);
      const close = typeof issue.input === "string" ? closeWord(issue.input, choices) : undefined;
      return `must be one of ${choices.join(", ")}${close ? `; did you mean ${close}?` : ""}`;
    }
    case "too_small":
      return issue.origin === "string" ? "must not be empty" : `must be at least ${issue.minimum}`;
    case "too_big":
      if (issue.origin === "array") return `must have at most ${issue.maximum} entries`;
      return `must be at most ${issue.maximum}${issue.origin === "string" ? " characters" : ""}`;
    case "invalid_key":
      return issue.issues[0]?.message;
    default:
      return undefined;
  }
};

export function faultsOf(issue: z.core.$ZodIssue): Fault[] {
  if (issue.code !== "unrecognized_keys") return [{ path: issue.path, message: issue.message }];
  return issue.keys.map((key) => ({ path: [...issue.path, key], message: unknownKey(key, issue.path.length > 0) }));
}

function unknownKey(key: string, inModel: boolean): string {
  if (/[^\S ]/.test(key)) return "holds a no-break or other special space; retype the line with plain spaces";
  if (inModel && HOST_KEYS.includes(key)) return "belongs at the top level, not under a model";
  if (!inModel && MODEL_KEYS.includes(key)) return "belongs to an entry under models; check its indentation";
  const known = inModel ? MODEL_KEYS : HOST_KEYS;
  const close = closeWord(key, known);
  return close ? `unknown key; did you mean ${close}?` : `unknown key; the keys here are ${known.join(", ")}`;
}

function closeWord(typed: string, words: string[]): string | undefined {
  const word = typed.slice(0, MAX_QUOTED_CHARS).toLowerCase();
  const best = closest(word, words);
  return distance(word, best) <= Math.max(2, best.length / 3) ? best : undefined;
}

/** Such as `models[0].engine`. */
export function keyName(path: KeyPath): string {
  const steps = path.map((step) =>
    typeof step === "number"
      ? `[${step}]`
      : `.${String(step)
          .slice(0, MAX_QUOTED_CHARS)
          .replace(/\p{Cc}/gu, " ")}`,
  );
  return steps.join("").slice(1) || "the file";
}
