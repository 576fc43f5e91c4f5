const SECRET_NAME = /TOKEN(?!S|IZ)|SECRET|PASSW|CREDENTIAL|KEY$/i;
/** Hiding a shorter value would garble ordinary words and numbers. */
const MIN_SECRET_CHARS = 8;
const SECRET_SHAPES = /\b(?:hf_|sk-|lw_)[\w-]{16,}|(?<=\bBearer )\S+/g;
/** Engines put what they repeat of a request in quotes or JSON, or after one of these words. */
const QUOTATION = /(?<![A-Za-z])'|["`{]|(?<=\b(?:output|input|prompt|request|response|content|body|text)[:=])./i;
const STACK_FRAME = /File "[^"]+", line \d+, in [\w<>]+$/;

export const WITHHELD = "[withheld]";

/** What an engine is given that must be in no log: the values of variables and flags that are named like secrets. */
export function secretsIn(args: string[], env: NodeJS.ProcessEnv): string[] {
  const flags = args.map((word, at) => {
    const [, name = "", value = args[at + 1]] = /^(--?[\w-]+)(?:=(.*))?$/s.exec(word) ?? [];
    return [name, value] as const;
  });
  return [...Object.entries(env), ...flags]
    .flatMap(([name, value = ""]) => (SECRET_NAME.test(name) && value.length >= MIN_SECRET_CHARS ? value : []))
    .sort((a, b) => b.length - a.length);
}

export function hideSecrets(line: string, secrets: string[]): string {
  return secrets.reduce((text, secret) => text.replaceAll(secret, "[key]"), line).replace(SECRET_SHAPES, "[key]");
}

/**
 * What may be kept of a line that an engine printed while it had requests, or null. Even at its usual verbosity,
 * llama-server prints the output or the tool call that it failed to parse, over as many lines as that has.
 */
export function withoutRequests(line: string, ownLine: RegExp): string | null {
  if (!ownLine.test(line)) return null;
  const at = STACK_FRAME.test(line) ? -1 : line.search(QUOTATION);
  return at < 0 ? line : line.slice(0, at) + WITHHELD;
}
