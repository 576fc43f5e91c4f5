import { isObject } from "../../schema/json.ts";

const MASK = "[redacted]";
/** Any run of a secret this long is hidden, so that an echo that was cut short, or lost its `Bearer`, is too. */
const RUN_CHARS = 8;
/** No error needs more, and the work is in proportion to it. */
const MAX_CHARS = 32 * 1024;
const MAX_DEPTH = 16;

/** Takes `secrets` out of a provider's error. JSON stays JSON, and is searched after its escapes have been read. */
export function redact(text: string, secrets: readonly string[]): string {
  const hide = hider(
    secrets.flatMap((secret) => [secret, encodeURIComponent(secret), JSON.stringify(secret).slice(1, -1)]),
  );
  const bounded = text.slice(0, MAX_CHARS);
  try {
    return JSON.stringify(hideWithin(JSON.parse(bounded), hide, 0));
  } catch {
    return hide(bounded);
  }
}

function hideWithin(value: unknown, hide: (text: string) => string, depth: number): unknown {
  if (depth > MAX_DEPTH) return null;
  if (typeof value === "string") return hide(value);
  if (typeof value === "number") return hide(String(value)) === String(value) ? value : MASK;
  if (Array.isArray(value)) return value.map((each) => hideWithin(each, hide, depth + 1));
  if (!isObject(value)) return value;
  return Object.fromEntries(Object.entries(value).map(([key, each]) => [hide(key), hideWithin(each, hide, depth + 1)]));
}

function hider(secrets: readonly string[]): (text: string) => string {
  const runs = new Set<string>();
  for (const secret of secrets) {
    for (let start = 0; start + RUN_CHARS <= secret.length; start++) runs.add(secret.slice(start, start + RUN_CHARS));
  }
  // A short value such as "eu" is hidden only as a whole word, or it would riddle the message.
  const words = secrets.filter(({ length }) => length < RUN_CHARS).map((word) => word.replace(/\W/g, "\\$&"));
  const short = words.length > 0 ? new RegExp(`(?<![a-zA-Z\\d])(${words.join("|")})(?![a-zA-Z\\d])`, "g") : null;
  return (text) => (short ? hideRuns(text, runs).replace(short, MASK) : hideRuns(text, runs));
}

function hideRuns(text: string, runs: ReadonlySet<string>): string {
  let shown = "";
  let hiddenTo = -1;
  for (let at = 0; at < text.length; at++) {
    if (runs.has(text.slice(at, at + RUN_CHARS))) {
      if (at > hiddenTo) shown += MASK;
      hiddenTo = at + RUN_CHARS;
    } else if (at >= hiddenTo) {
      shown += text[at];
    }
  }
  return shown;
}
