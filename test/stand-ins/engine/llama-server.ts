import { existsSync } from "node:fs";
import { createServer, type IncomingMessage, type ServerResponse } from "node:http";
import { setTimeout as delay } from "node:timers/promises";
import { type CompletionRequest, promptTokens } from "./chunks.ts";
import { answer, Inference, jsonBody } from "./inference.ts";
import { exitWith, flag, Managed } from "./managed.ts";

type Reply = [status: number, body: unknown];

const error = (code: number, type: string, message: string, more?: object): Reply => [
  code,
  { error: { code, message, type, ...more } },
];

function failLoad(cause: string): never {
  exitWith(
    `0.00.120.331 E ${cause}`,
    "0.00.120.402 E srv    load_model: failed to load model",
    "0.00.120.977 E srv          main: exiting due to model loading error",
  );
}

function refusal(request: CompletionRequest, n_ctx: number): Reply | undefined {
  if (JSON.stringify(request.messages ?? []).includes('"type":"image_url"')) {
    return error(500, "server_error", "image input is not supported - hint: you may need to provide the mmproj");
  }
  const n_prompt_tokens = promptTokens(request);
  if (n_prompt_tokens <= n_ctx) return undefined;
  const message = `request (${n_prompt_tokens} tokens) exceeds the available context size (${n_ctx} tokens), try increasing it`;
  return error(400, "exceed_context_size_error", message, { n_prompt_tokens, n_ctx });
}

async function countTokens(request: IncomingMessage): Promise<Reply> {
  return [200, { object: "response.input_tokens", input_tokens: promptTokens(await jsonBody(request)) }];
}

function metrics({ running, waiting, generatedTokens }: Inference): string {
  const values = {
    n_decode_total: generatedTokens,
    requests_processing: running.size,
    requests_deferred: waiting.size,
  };
  return Object.entries(values)
    .map(([name, value]) => `# HELP llamacpp:${name}\nllamacpp:${name} ${value}\n`)
    .join("");
}

export async function playLlamaServer(folder: string, argv: string[]): Promise<void> {
  const path = flag(argv, "-m", "--model") ?? "";
  const managed = new Managed(folder, path, argv);
  const { behaviour, log, neighbours } = managed;
  const parallel = Number(flag(argv, "-np", "--parallel") ?? 4);
  const n_ctx = Number(flag(argv, "-c", "--ctx-size") ?? 4096) / parallel;
  const model = flag(argv, "-a", "--alias") ?? path;
  const key = flag(argv, "--api-key") ?? process.env.LLAMA_API_KEY;
  const refuse = (request: CompletionRequest) => refusal(request, n_ctx);
  const inference = new Inference({ role: "llama-server", behaviour, parallel, model, log, neighbours, refuse });
  let loaded = false;

  const route = (request: IncomingMessage, response: ServerResponse): Reply | Promise<Reply> | undefined => {
    if (!loaded) return error(503, "unavailable_error", "Loading model");
    if (request.url === "/health") return [200, { status: "ok" }];
    if (key && request.headers.authorization !== `Bearer ${key}`) {
      return error(401, "authentication_error", "Invalid API Key");
    }
    if (request.url === "/v1/models") return [200, { object: "list", data: [{ id: model, object: "model" }] }];
    if (request.url === "/props") return [200, { chat_template_caps: { supports_tools: !behaviour.dropsTools } }];
    if (request.url === "/v1/chat/completions/input_tokens") return countTokens(request);
    if (request.url === "/slots") {
      const busy = [...inference.running].map((job) => promptTokens(job.request));
      const slot = (id: number) => ({ id, n_ctx, is_processing: id < busy.length, n_prompt_tokens: busy[id] });
      return [200, Array.from({ length: parallel }, (_, id) => slot(id))];
    }
    if (request.url === "/metrics") {
      if (!argv.includes("--metrics")) return error(501, "not_supported_error", "Start it with `--metrics`");
      return behaviour.brokenMetrics ? [500, ""] : [200, metrics(inference)];
    }
    return inference.serve(request, response) ? undefined : error(404, "not_found_error", "File Not Found");
  };
  createServer(async (request, response) => {
    const reply = await route(request, response);
    if (reply) answer(response, ...reply);
  })
    .on("error", () => exitWith("0.00.010.000 E srv         start: couldn't bind HTTP server socket"))
    .listen(Number(flag(argv, "--port") ?? 8080), "127.0.0.1");

  if (!existsSync(path))
    failLoad(`gguf_init_from_file: failed to open GGUF file '${path}' (No such file or directory)`);
  if (!managed.takeMemory()) {
    failLoad(
      `ggml_backend_cuda_buffer_type_alloc_buffer: allocating ${managed.awakeMib}.00 MiB on device 0: cudaMalloc failed: out of memory`,
    );
  }
  await delay(behaviour.loadMs ?? 0);
  const cause = managed.scriptedFailure;
  if (cause !== undefined) failLoad(`llama_model_load: error loading model: ${cause}`);
  loaded = true;
  log({ event: "ready" });
}
