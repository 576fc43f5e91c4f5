import { z } from "zod";
import { closeWord, type KeyPath } from "./faults.ts";
import { type EngineRoute, engineRoute } from "./tunnel/messages.ts";

// The keys of a model whose server is started from the owner's own command.

const MAX_PATH_CHARS = 1000;
const PLACEHOLDERS = ["port", "source", "key", "gpus"] as const;
/** Not the double braces of a chat template, which may be among the words too. */
const PLACEHOLDER = /(?<!\{)\{([A-Za-z_]+)\}/g;

export type Placeholder = (typeof PLACEHOLDERS)[number];

export const serverPath = z
  .string()
  .max(MAX_PATH_CHARS)
  .regex(/^\/[!-~]*$/, "must be a path that starts with /, with no host and no spaces");

/** Keys are the paths that clients call, which is how an owner knows them. */
const PUBLIC_PATHS = engineRoute.options.map((route) => `/v1${route}`);
export const routePaths = z.record(
  z.string().refine((path) => PUBLIC_PATHS.includes(path), `must be one of ${PUBLIC_PATHS.join(", ")}`),
  serverPath,
);

export function pathsByRoute(routes: Record<string, string>): Partial<Record<EngineRoute, string>> {
  return Object.fromEntries(Object.entries(routes).map(([path, own]) => [path.slice("/v1".length), own]));
}

/** In one pass, so that a value which looks like a placeholder stays as it is. */
export function fillPlaceholders(word: string, values: Record<Placeholder, string>): string {
  return word.replace(PLACEHOLDER, (whole, name: string) => (isPlaceholder(name) ? values[name] : whole));
}

interface Template {
  command: string[];
  env: Record<string, string>;
  source?: string | undefined;
}

/** As [key, what is wrong]. */
export function* templateFaults({ command, env, source }: Template): Generator<[KeyPath, string]> {
  const words: [KeyPath, string][] = [
    ...command.map((word, index): [KeyPath, string] => [["command", index], word]),
    ...Object.entries(env).map(([name, value]): [KeyPath, string] => [["env", name], value]),
  ];
  const used = new Set<string>();
  for (const [path, word] of words) {
    for (const [, name = ""] of word.matchAll(PLACEHOLDER)) {
      const meant = isPlaceholder(name) ? name : closeWord(name, [...PLACEHOLDERS]);
      used.add(meant ?? name);
      if (meant !== name) {
        const advice = meant ? `did you mean {${meant}}?` : `there are {${PLACEHOLDERS.join("}, {")}}`;
        yield [path, `{${name}} is not a placeholder; ${advice}`];
      } else if (name === "source" && source === undefined) yield [path, "has {source}, but the model has no source"];
    }
  }
  if (command.length === 1 && /\s.*\{port}/.test(command[0] ?? "")) {
    yield [["command", 0], "is not read by a shell; give each word as an entry of its own"];
  }
  if (!used.has("port")) yield [["command"], 'must tell the server its port, with a word such as "{port}"'];
  if (source !== undefined && !used.has("source")) yield [["source"], 'is not used; put "{source}" in command'];
}

function isPlaceholder(name: string): name is Placeholder {
  return PLACEHOLDERS.some((each) => each === name);
}
