import {
  type Document,
  isAlias,
  isMap,
  isNode,
  isPair,
  isScalar,
  isSeq,
  LineCounter,
  parseDocument,
  visit,
  type YAMLError,
} from "yaml";
import { Failure, messageOf } from "../../schema/failure.ts";
import { type Fault, type KeyPath, keyName } from "../../schema/faults.ts";
import { MIB } from "../../schema/units.ts";
import { readTextFile } from "./read-text-file.ts";

const MAX_ALIAS_USES = 10_000;

const SYNTAX_ADVICE = new Map([
  ["TAB_AS_INDENT", "YAML does not allow tabs here; indent with spaces"],
  ["MULTILINE_IMPLICIT_KEY", 'write this line as "key: value", with a plain space after the colon, or remove it'],
  ["BAD_INDENT", "check the indentation here: keys that belong together must start in the same column"],
  ["MULTIPLE_DOCS", "a second YAML document starts here; keep one"],
  ["BLOCK_AS_IMPLICIT_KEY", 'check the indentation here and on the next line, and quote any value that holds ": "'],
]);

export interface YamlOptions {
  /** Values at or under these keys stay as they were typed, so that `1.10` does not become `1.1`. */
  textKeys: ReadonlySet<string>;
  /** What is under this key is someone else's JSON: no key in it is a text key, and a null is a value. */
  jsonKey?: string;
  maxBytes?: number;
}

export interface YamlFile {
  value: unknown;
  /** The line of a key or, when it is missing, of what should hold it. */
  lineOf(path: KeyPath): number;
  /** One line for each fault, with its file, line and key, in the file's order. */
  failure(faults: Fault[]): Failure;
}

export function readYamlFile(path: string, { textKeys, jsonKey, maxBytes = MIB }: YamlOptions): YamlFile {
  const text = readTextFile(path, maxBytes).replace(/\r\n?/g, "\n");
  const lineCounter = new LineCounter();
  const document = parseDocument(text, { lineCounter, merge: true, prettyErrors: false, logLevel: "error" });
  const lineAt = (offset: number) => Math.max(1, lineCounter.linePos(offset).line);

  // Later syntax errors mostly follow from the first.
  const error = document.errors[0] ?? document.warnings[0];
  if (error) throw new Failure(`${path}:${lineAt(error.pos[0])}: ${describeSyntax(error, text)}`);

  visit(document, {
    Alias(_, alias, ancestors) {
      const target = alias.resolve(document);
      if (target && !ancestors.includes(target)) return;
      const fault = target ? `is inside &${alias.source} itself` : `has no &${alias.source} above it`;
      throw new Failure(`${path}:${lineAt(alias.range?.[0] ?? 0)}: *${alias.source} ${fault}`);
    },
    Pair(_, { key, value }, ancestors) {
      if (!isScalar(key) || !isNode(value)) return;
      if (ancestors.some((each) => isPair(each) && String(each.key) === jsonKey)) return;
      // A key with nothing after it counts as left out.
      if (isScalar(value) && value.value === null) return visit.REMOVE;
      if (textKeys.has(String(key.value))) {
        visit(value, {
          Scalar(_, scalar) {
            if (typeof scalar.value === "number" || typeof scalar.value === "boolean") scalar.value = scalar.source;
          },
        });
      }
      return undefined;
    },
  });

  const lineOf = (keys: KeyPath) => lineAt(offsetOf(document, keys));
  const failure = (faults: Fault[]) => {
    const lines = faults
      .map((fault) => ({ ...fault, line: lineOf(fault.path) }))
      .sort((a, b) => a.line - b.line)
      .map((fault) => `${path}:${fault.line}: ${keyName(fault.path)}: ${fault.message}`);
    return new Failure(lines.join("\n"));
  };
  try {
    return { value: document.toJS({ maxAliasCount: MAX_ALIAS_USES }), lineOf, failure };
  } catch (error) {
    throw new Failure(`${path}: not valid YAML: ${messageOf(error)}`);
  }
}

function describeSyntax({ code, message, pos: [start] }: YAMLError, text: string): string {
  if (code === "DUPLICATE_KEY") return `${/^[^:\n]*/.exec(text.slice(start))?.[0]}: is set twice; keep one`;
  if (text.startsWith("${", start - 1)) return "not valid YAML: inside [ ] or { }, put a variable in quotes";
  // Some of the parser's messages end by quoting the file, which may hold a secret.
  return `not valid YAML: ${SYNTAX_ADVICE.get(code) ?? message.replace(/: ".*$/s, "")}`;
}

function offsetOf(document: Document, path: KeyPath): number {
  let node: unknown = document.contents;
  let offset = document.contents?.range?.[0] ?? 0;
  for (const step of path) {
    if (isAlias(node)) node = node.resolve(document);
    const pair = isMap(node) ? node.items.find(({ key }) => isScalar(key) && String(key.value) === step) : undefined;
    const found = isSeq(node) ? node.items[Number(step)] : pair?.key;
    if (!isNode(found)) break;
    offset = found.range?.[0] ?? offset;
    node = pair ? pair.value : found;
  }
  return offset;
}
