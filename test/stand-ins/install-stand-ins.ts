import { mkdirSync, writeFileSync } from "node:fs";
import { delimiter, join } from "node:path";
import { GGUFValueType, serializeGgufMetadata } from "@huggingface/gguf";
import { writeClaim } from "./engine/fake-gpus.ts";
import { behaviourPath, readLog } from "./engine/managed.ts";
import { COMPILE_CACHE, PROGRAM } from "./engine/program.ts";
import type { Behaviour, LogEntry } from "./engine/script.ts";

export { isAlive } from "./engine/fake-gpus.ts";
export type { Steering } from "./engine/script.ts";
export type { Behaviour, LogEntry };

export interface StandInOptions {
  /** The size of each fake GPU. Their ids are `GPU-0`, `GPU-1` and so on. */
  gpusMib?: number[];
  /** As in a container, nvidia-smi lists no processes. */
  hideProcesses?: boolean;
  /** For the demo: load, temperature and power rise with the memory in use. */
  lively?: boolean;
}

export interface StandIns {
  /** The stand-ins come first on this PATH. */
  env: { PATH: string };
  /** How many fake GPUs there are. */
  gpus: number;
  /** Both write a tiny model and return its path. Calling again changes the behaviour of later starts. */
  gguf(name: string, behaviour?: Behaviour): string;
  safetensors(name: string, behaviour?: Behaviour): string;
  /** Sets what another program holds of each GPU. */
  occupy(mibByGpu: number[]): void;
  log(): LogEntry[];
}

/** The keys that make a model with a `source` run on the stand-in for an owner's own server. */
export const OWN_SERVER = {
  command: ["own-server", "--weights", "{source}", "--listen={port}", "--token", "{key}"],
  health_path: "/up",
};

const TEMPLATE = "{% for message in messages %}<|im_start|>{{ message.content }}<|im_end|>{% endfor %}";
const CONTEXT_TOKENS = 32_768;

const quoted = (word: string) => `'${word.replaceAll("'", "'\\''")}'`;

/** Puts `llama-server`, `vllm`, `own-server` and `nvidia-smi` in `folder`. Without `gpusMib` the host has no GPU. */
export function installStandIns(folder: string, options: StandInOptions = {}): StandIns {
  for (const name of ["bin", "models", "claims", "busy"]) mkdirSync(join(folder, name), { recursive: true });
  writeFileSync(join(folder, "gpus.json"), JSON.stringify(options.gpusMib ?? []));
  writeFileSync(join(folder, "log.jsonl"), "");
  const install = (name: string, script: string) =>
    writeFileSync(join(folder, "bin", name), `#!/bin/sh\n${script}\n`, { mode: 0o755 });
  for (const role of ["llama-server", "vllm", "own-server"]) {
    const command = [process.execPath, PROGRAM, role, folder].map(quoted).join(" ");
    install(role, `export NODE_COMPILE_CACHE=${quoted(COMPILE_CACHE)}\nexec ${command} "$@"`);
  }
  // Even with no GPU, so that the machine's own is never found.
  install("nvidia-smi", nvidiaSmi(folder, options));

  const model = (file: string, behaviour: Behaviour, write: (path: string, template: boolean) => void) => {
    const path = join(folder, "models", encodeURIComponent(file));
    writeFileSync(behaviourPath(path), JSON.stringify(behaviour));
    write(path, behaviour.chatTemplate ?? true);
    return path;
  };
  return {
    env: { PATH: [join(folder, "bin"), process.env.PATH].join(delimiter) },
    gpus: options.gpusMib?.length ?? 0,
    gguf: (name, behaviour = {}) => model(`${name}.gguf`, behaviour, writeTinyGguf),
    safetensors: (name, behaviour = {}) => model(name, behaviour, writeTinySafetensors),
    occupy: (mibByGpu) => writeClaim(folder, process.pid, [...mibByGpu.entries()]),
    log: () => readLog(folder),
  };
}

/** Shell built-ins only, so that it answers in a few milliseconds. */
function nvidiaSmi(folder: string, { gpusMib = [], hideProcesses = false, lively = false }: StandInOptions): string {
  const rows = gpusMib.map((mib, gpu) => {
    const between = (idle: number, full: number) => `$((${idle} + ${full - idle} * used${gpu} / ${mib}))`;
    const sensors = lively ? [between(0, 95), between(34, 72), between(25, 300)].join(", ") : "0, 40, [N/A]";
    return `echo "${gpu}, GPU-${gpu}, Stand-in GPU, ${mib}, $((${mib} - used${gpu})), ${sensors}"`;
  });
  return `cd ${quoted(join(folder, "claims"))} || exit 9
for pid in *; do
  kill -0 "$pid" 2>/dev/null || continue
  { read -r stat < "/proc/$pid/stat"; } 2>/dev/null
  case "$stat" in *") Z "*) continue ;; esac
  while read -r gpu mib; do
    : $((used$gpu += mib))
    case "$1" in --query-compute-apps=*) ${hideProcesses ? ":" : 'echo "GPU-$gpu, $pid, $mib"'} ;; esac
  done < "$pid"
done
case "$1" in --query-gpu=*) ${rows.join("; ")} ;; esac`;
}

/** A GGUF file with no tensors. */
export function ggufBytes(metadata: Record<string, string | number>): Uint8Array {
  const typed = Object.entries(metadata).map(([key, value]) => [
    key,
    { value, type: typeof value === "string" ? GGUFValueType.STRING : GGUFValueType.UINT32 },
  ]);
  return serializeGgufMetadata({
    version: { value: 3, type: GGUFValueType.UINT32 },
    tensor_count: { value: 0n, type: GGUFValueType.UINT64 },
    kv_count: { value: BigInt(typed.length), type: GGUFValueType.UINT64 },
    ...Object.fromEntries(typed),
  });
}

function writeTinyGguf(path: string, template: boolean): void {
  const metadata = {
    "general.architecture": "llama",
    "llama.context_length": CONTEXT_TOKENS,
    "llama.block_count": 2,
    "llama.embedding_length": 64,
    "llama.attention.head_count": 2,
    ...(template && { "tokenizer.chat_template": TEMPLATE }),
  };
  writeFileSync(path, ggufBytes(metadata));
}

function writeTinySafetensors(path: string, template: boolean): void {
  const config = {
    model_type: "qwen2",
    max_position_embeddings: CONTEXT_TOKENS,
    num_hidden_layers: 2,
    hidden_size: 64,
    num_attention_heads: 2,
  };
  mkdirSync(path, { recursive: true });
  writeFileSync(join(path, "config.json"), JSON.stringify(config));
  writeFileSync(join(path, "tokenizer_config.json"), JSON.stringify(template ? { chat_template: TEMPLATE } : {}));
  writeFileSync(join(path, "model.safetensors"), "\x02\0\0\0\0\0\0\0{}");
}
