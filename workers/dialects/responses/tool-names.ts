/** What OpenAI's chat route allows. */
const MAX_NAME_CHARS = 64;
const HASH_CHARS = 8;

/** A tool as the client knows it. */
export interface ToolIdentity {
  name: string;
  namespace: string | undefined;
  custom: boolean;
}

/** By the name that the engine knows. */
export type ToolNames = ReadonlyMap<string, ToolIdentity>;

/** It depends on nothing else in the request, so a call in the history keeps its name when the tools change. */
export function engineName(name: string, namespace: string | null | undefined): string {
  if (!namespace) return name;
  const flat = namespace.endsWith("__") ? namespace + name : `${namespace}__${name}`;
  if (flat.length <= MAX_NAME_CHARS) return flat;
  let hash = 0;
  for (let index = 0; index < flat.length; index++) hash = (Math.imul(hash, 31) + flat.charCodeAt(index)) >>> 0;
  // The end is kept, since the tool's own name tells the model most.
  return `t${hash.toString(16).padStart(HASH_CHARS, "0")}_${flat.slice(HASH_CHARS + 2 - MAX_NAME_CHARS)}`;
}
