import type { z } from "zod";
import { Failure } from "../../schema/failure.ts";
import { faultsOf, keyName, plainWords } from "../../schema/faults.ts";
import { type AssignedModel, assignedModel, type ReceivedIntent } from "../../schema/host-care.ts";
import { type AdminRights, type ModelConfig, modelConfig, parseSource } from "../../schema/host-config.ts";

/** The config of a model that an admin assigned. Throws a Failure that says why the host will not have it. */
export function configOfAssigned(entry: ReceivedIntent["models"][number], rights: AdminRights): ModelConfig {
  if (!rights.models) {
    throw new Failure("This host takes no models from admins. Its owner can set allow_admin: { models: true }.");
  }
  const assigned = parse(assignedModel, entry);
  const source = parseSource(assigned.source);
  if (source?.kind === "url") checkOrigin(new URL(source.url), rights);
  else if (source?.kind !== "hub") throw new Failure("source must be hf:owner/repo[:quant], or an HTTP URL.");
  return parse(modelConfig, fieldsOf(assigned));
}

/** Whether a name leads into the host's own network can change between a check and the fetch, so the owner names them. */
function checkOrigin({ origin }: URL, { origins }: AdminRights): void {
  if (origins.some((allowed) => new URL(allowed).origin === origin)) return;
  throw new Failure(`This host does not fetch from ${origin}. Its owner can add that to allow_admin.origins.`);
}

/** Field by field, so that nothing which is added to an assignment reaches the config unnoticed. */
function fieldsOf(assigned: AssignedModel): object {
  const { name, source, sha256, engine, type, gpus, parallel, context_length, pinned, memory_mib } = assigned;
  const time = (ms: number | null | undefined) => (ms === null ? "never" : ms && `${ms}ms`);
  const fields = {
    ...{ name, source, sha256, engine, type, gpus, parallel, context_length, pinned },
    memory: memory_mib && `${memory_mib} MiB`,
    sleep_after: time(assigned.sleep_after_ms),
    idle_timeout: time(assigned.idle_timeout_ms),
  };
  return Object.fromEntries(Object.entries(fields).filter(([, value]) => value !== undefined));
}

function parse<T>(schema: z.ZodType<T>, value: object): T {
  const parsed = schema.safeParse(value, { error: plainWords });
  if (parsed.success) return parsed.data;
  const unknown = (): string => "is not a setting that this agent lets an admin choose";
  const faults = parsed.error.issues.flatMap((issue) => faultsOf(issue, unknown));
  throw new Failure(`${faults.map(({ path, message }) => `${keyName(path)} ${message}`).join("; ")}.`);
}
