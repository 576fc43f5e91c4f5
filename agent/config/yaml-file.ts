import { type Document, isAlias, isMap, isNode, isScalar, isSeq, LineCounter, parseDocument, visit } from "yaml";
import { Failure, messageOf } from "../../schema/failure.ts";
import { MIB } from "../../schema/units.ts";
import { readTextFile } from "./read-text-file.ts";

const MAX_CONFIG_BYTES = MIB;
const MAX_ALIAS_USES = 10_000;

const SYNTAX_ADVICE = new Map([
  ["TAB_AS_INDENT", "YAML does not allow tabs here; indent with spaces"],
  ["MULTILINE_IMPLICIT_KEY", 'write this line as "key: value", with a plain space after the colon, or remove it'],
  ["BAD_INDENT", "check the indentation here: keys that belong together must start in the same column"],
  ["MULTIPLE_DOCS", "a second YAML document starts here; keep one"],
  ["BLOCK_AS_IMPLICIT_KEY", 'check the indentation here and on the next line, and quote any value that holds ": "'],
]);

export type KeyPath = readonly PropertyKey[];

export interface YamlFile {
  value: unknown;
  /** The line of a key or, when it is missing, of what should hold it. */
  lineOf(path: KeyPath): number;
}

/** Values at or under `textKeys` stay as they were typed, so that `1.10` does not become `1.1`. */
export function readYamlFile(path: string, textKeys: ReadonlySet<string>): YamlFile {
  const text = readTextFile(path, MAX_CONFIG_BYTES).replace(/\r\n?/g, "\n");
  const lineCounter = new LineCounter();
  const document = parseDocument(text, { lineCounter, merge: true, prettyErrors: false, logLevel: "error" });
  const lineAt = (offset: number) => Math.max(1, lineCounter.linePos(offset).line);

  // Later syntax errors mostly follow from the first.
  const error = document.errors[0] ?? document.warnings[0];
  if (error) {
    const [start] = error.pos;
    const fault =
      error.code === "DUPLICATE_KEY"
        ? `${/^[^:\n]*/.exec(text.slice(start))?.[0]}: is set twice; keep one`
        : `not valid YAML: ${SYNTAX_ADVICE.get(error.code) ?? error.message}`;
    throw new Failure(`${path}:${lineAt(start)}: ${fault}`);
  }

  visit(document, {
    Alias(_, alias) {
      if (alias.resolve(document)) return;
      throw new Failure(`${path}:${lineAt(alias.range?.[0] ?? 0)}: *${alias.source} has no &${alias.source} above it`);
    },
    Pair(_, { key, value }) {
      if (!isScalar(key) || !isNode(value)) return;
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

  try {
    return {
      value: document.toJS({ maxAliasCount: MAX_ALIAS_USES }),
      lineOf: (keys) => lineAt(offsetOf(document, keys)),
    };
  } catch (error) {
    throw new Failure(`${path}: not valid YAML: ${messageOf(error)}`);
  }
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
