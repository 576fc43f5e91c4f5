import { isSeq, parseDocument } from "yaml";
import type { ModelConfig } from "../../schema/host-config.ts";

export const STARTER_CONFIG = `# This host's config. The agent reads it again when it changes, and leaves unchanged models running.

# name: gpu-1                    # by default, the machine's name
# labels: { site: lab }
# memory_limit: 20 GiB           # lend no more than this
# allow_admin: { models: true }  # let the edge's admins assign models from the hub to this host

# A model has a name, and a source or the url of a server that is already running:
#   - name: coder
#     source: hf:owner/repo:Q4_K_M    # or a .gguf file, or a folder
#   - name: llama3:8b
#     url: http://127.0.0.1:11434/v1
models: []
`;

/** A valid config's text with these models added, and its comments kept. */
export function withModels(text: string, models: ModelConfig[]): string {
  if (models.length === 0) return text;
  const document = parseDocument(text);
  const existing = document.get("models");
  const list = isSeq(existing) ? existing : document.createNode<unknown[]>([]);
  list.flow = false;
  for (const { name, source } of models) list.add(document.createNode({ name, source }));
  document.set("models", list);
  return document.toString({ lineWidth: 0 });
}
