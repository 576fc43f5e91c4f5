import { isNode, LineCounter, parseDocument, visit } from "yaml";
import { z } from "zod";
import { Failure } from "../../schema/failure.ts";
import { MAX_DEVICES_PER_HOST, MAX_MODELS_PER_HOST, MAX_PARALLEL } from "../../schema/host-report.ts";
import { displayName } from "../../schema/names.ts";

const amount = z.number().min(0).max(1e12);
const positive = z.number().positive().max(1e12);
/** JSON has no comments. Any other unknown field is refused, since a misspelt one would change the result unseen. */
const remarks = { description: z.string().optional(), comment: z.string().optional(), note: z.string().optional() };

const modelSpec = z
  .strictObject({
    ...remarks,
    name: z.string().trim().pipe(displayName),
    gpus: z.int().min(1).max(MAX_DEVICES_PER_HOST).default(1),
    awake_mib: positive,
    asleep_mib: amount.default(0),
    asleep_ram_mib: amount.optional(),
    parallel: z.int().min(1).max(MAX_PARALLEL),
    token_ms: positive,
    token_ms_per_request: amount.default(0),
    prefill_ms: amount.default(0),
    can_sleep: z.boolean().default(true),
    sleep_ms: amount.optional(),
    wake_ms: amount.optional(),
    load_ms: amount,
    stop_ms: amount.optional(),
    pinned: z.boolean().default(false),
    sleep_after_ms: amount.optional(),
    stop_after_ms: amount.optional(),
  })
  .superRefine((model, context) => {
    const fault = (field: string, message: string): void =>
      context.addIssue({ code: "custom", path: [field], message });
    if (model.asleep_mib > model.awake_mib) fault("asleep_mib", "must not be more than awake_mib");
    for (const field of ["sleep_ms", "wake_ms"] as const) {
      if (model.can_sleep && model[field] === undefined) fault(field, "is required unless can_sleep is false");
    }
  })
  .transform((model) => ({
    ...model,
    asleep_ram_mib: model.asleep_ram_mib ?? model.awake_mib - model.asleep_mib,
    sleep_ms: model.sleep_ms ?? 0,
    wake_ms: model.wake_ms ?? 0,
    stop_ms: model.stop_ms ?? model.sleep_ms ?? 1000,
  }));
export type ModelSpec = z.infer<typeof modelSpec>;

export const hostSpec = z
  .strictObject({
    ...remarks,
    name: z.string().optional(),
    gpus_mib: z.array(positive).min(1).max(MAX_DEVICES_PER_HOST),
    ram_mib: positive.optional(),
    limit_mib: positive.optional(),
    shared_slowdown: z.number().min(1).max(1000).default(1),
    start: z.enum(["asleep", "cold"]).default("asleep"),
    transitions: z.enum(["per_host", "per_gpu"]).default("per_host"),
    models: z.array(modelSpec).min(1).max(MAX_MODELS_PER_HOST),
  })
  .superRefine(({ models }, context) => {
    models.forEach(({ name }, index) => {
      if (models.findIndex((model) => model.name === name) === index) return;
      context.addIssue({ code: "custom", path: ["models", index, "name"], message: `"${name}" is listed twice` });
    });
  });
export type HostSpec = z.infer<typeof hostSpec>;

/** Reads a host's JSON. The YAML parser does it, because it keeps the line of each value. */
export function parseHostFile(text: string, fileName: string): HostSpec {
  const lines = new LineCounter();
  const document = parseDocument(text.replace(/\r\n?/g, "\n"), {
    lineCounter: lines,
    prettyErrors: false,
    logLevel: "error",
  });
  const at = (offset: number): string => `${fileName}, line ${Math.max(1, lines.linePos(offset).line)}`;
  const [syntax] = document.errors;
  if (syntax) {
    const { col } = lines.linePos(syntax.pos[0]);
    const fault =
      syntax.code === "DUPLICATE_KEY" ? "a field is given twice" : `this is not valid JSON at column ${col}`;
    throw new Failure(`${at(syntax.pos[0])}: ${fault}`);
  }
  visit(document, {
    Alias(_key, { range }) {
      throw new Failure(`${at(range?.[0] ?? 0)}: this is not valid JSON: a value starts with "*"`);
    },
  });

  const { data, error } = hostSpec.safeParse(document.toJS());
  if (data) return data;
  // A misspelt field is also a missing one, and the spelling is the more useful half.
  const issue = error.issues.find(({ code }) => code === "unrecognized_keys") ?? error.issues[0];
  const unknown = issue?.code === "unrecognized_keys";
  const path = [...(issue?.path ?? []), ...(unknown ? issue.keys.slice(0, 1) : [])];
  if (path.length === 0) throw new Failure(`${at(0)}: expected a JSON object with gpus_mib and models`);
  let message = unknown ? "is not a known field" : issue?.message;
  if (issue?.code === "invalid_type" && !document.hasIn(path)) message = "is required";
  // A missing field has no line of its own, so it takes that of the object around it.
  const node = [document.getIn(path, true), document.getIn(path.slice(0, -1), true)].find(isNode);
  throw new Failure(`${at(node?.range?.[0] ?? 0)}, ${z.core.toDotPath(path)}: ${message}`);
}
