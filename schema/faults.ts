import { closest, distance } from "fastest-levenshtein";
import type { z } from "zod";

// Words for what is wrong with a file that a person wrote.

const MAX_QUOTED_CHARS = 60;

const TYPE_NAMES = new Map([
  ["string", "text"],
  ["int", "a whole number"],
  ["number", "a number, without quotes"],
  ["boolean", "true or false"],
  ["array", 'a list: [a, b], or lines that start with "- "'],
  ["object", 'a set of "key: value" lines'],
  ["record", 'a set of "key: value" lines'],
]);

export type KeyPath = readonly PropertyKey[];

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
      return ["string", "array"].includes(issue.origin) ? "must not be empty" : `must be at least ${issue.minimum}`;
    case "too_big":
      if (issue.origin === "array") return `must have at most ${issue.maximum} entries`;
      return `must be at most ${issue.maximum}${issue.origin === "string" ? " characters" : ""}`;
    case "invalid_key":
      return issue.issues[0]?.message;
    default:
      return undefined;
  }
};

/** One fault for each key that is not known, in the words of `describeKey`. */
export function faultsOf(issue: z.core.$ZodIssue, describeKey: (key: string, parent: KeyPath) => string): Fault[] {
  if (issue.code !== "unrecognized_keys") return [{ path: issue.path, message: issue.message }];
  return issue.keys.map((key) => ({ path: [...issue.path, key], message: describeKey(key, issue.path) }));
}

export function unknownKey(key: string, known: string[]): string {
  if (/[^\S ]/.test(key)) return "holds a no-break or other special space; retype the line with plain spaces";
  const close = closeWord(key, known);
  return close ? `unknown key; did you mean ${close}?` : `unknown key; the keys here are ${known.join(", ")}`;
}

export function closeWord(typed: string, words: string[]): string | undefined {
  if (words.length === 0) return undefined;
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
