import { createServer, type IncomingMessage, type ServerResponse } from "node:http";
import { setTimeout as delay } from "node:timers/promises";
import { type CompletionRequest, promptTokens } from "./chunks.ts";
import { answer, Inference, jsonBody } from "./inference.ts";
import { exitWith, flag, Managed } from "./managed.ts";

const OUT_OF_MEMORY = "CUDA Error: out of memory at /workspace/csrc/cumem_allocator.cpp:139";

type Reply = [status: number, body: unknown];

const error = (code: number, type: string, message: string): Reply => [
  code,
  { error: { message, type, param: null, code } },
];

function failStart(cause: string): never {
  const core = `(EngineCore pid=${process.pid}) ERROR 01-01 00:00:00 [core.py:1100]`;
  exitWith(
    `${core} EngineCore failed to start.`,
    `${core} Traceback (most recent call last):`,
    `${core}   File "/opt/vllm/v1/engine/core.py", line 1074, in run_engine_core`,
    `${core} ${/^[\w.]+Error: /.test(cause) ? cause : `ValueError: ${cause}`}`,
    `(APIServer pid=${process.pid}) RuntimeError: Engine core initialization failed. See root cause above. Failed core proc(s): {}`,
  );
}

class Vllm {
  readonly #argv: string[];
  readonly #managed: Managed;
  readonly #inference: Inference;
  readonly #model: string;
  readonly #parallel: number;
  #asleep = false;

  constructor(folder: string, argv: string[]) {
    const path = argv[1] ?? "";
    this.#argv = argv;
    this.#managed = new Managed(folder, path, argv);
    this.#model = flag(argv, "--served-model-name") ?? path;
    this.#parallel = Number(flag(argv, "--max-num-seqs") ?? 256);
    const { behaviour, log, neighbours } = this.#managed;
    const refuse = (request: CompletionRequest, chat: boolean) => this.#refusal(request, chat);
    this.#inference = new Inference({ role: "vllm", behaviour, parallel: this.#parallel, log, neighbours, refuse });
  }

  /** Nothing answers HTTP until the model has loaded. */
  async start(): Promise<void> {
    const { behaviour, gpus, log } = this.#managed;
    if (gpus.visible.length === 0 && this.#argv.includes("--enable-sleep-mode")) {
      failStart("Sleep mode is not supported on current platform.");
    }
    const share = Number(flag(this.#argv, "--gpu-memory-utilization") ?? 0.92);
    if (gpus.visible.some((gpu) => gpus.freeMib(gpu) < Math.ceil(gpus.totalMib(gpu) * share))) {
      log({ event: "out_of_memory" });
      failStart(`Free memory on device cuda:0 on startup is less than desired GPU memory utilization (${share}).`);
    }
    if (!this.#managed.takeMemory()) failStart("torch.OutOfMemoryError: CUDA out of memory.");
    if (behaviour.concurrency) {
      const size = "INFO 01-01 00:00:00 [kv_cache_utils.py:1] GPU KV cache size: 7,168 tokens";
      console.log(`${size}, Maximum concurrency for 1,024 tokens per request: ${behaviour.concurrency.toFixed(2)}x`);
    }
    await delay(behaviour.loadMs ?? 0);
    const cause = this.#managed.scriptedFailure;
    if (cause !== undefined) failStart(cause);
    createServer(async (request, response) => {
      const reply = await this.#route(request, response);
      if (reply) answer(response, ...reply);
    })
      .on("error", () => exitWith("OSError: [Errno 98] Address already in use"))
      .listen(Number(flag(this.#argv, "--port") ?? 8000), "127.0.0.1", () => log({ event: "ready" }));
  }

  #route(request: IncomingMessage, response: ServerResponse): Reply | Promise<Reply> | undefined {
    const route = `${request.method} ${request.url?.split("?")[0]}`;
    const key = flag(this.#argv, "--api-key") ?? process.env.VLLM_API_KEY;
    if (key && request.url?.startsWith("/v1") && request.headers.authorization !== `Bearer ${key}`) {
      return [401, { error: "Unauthorized" }];
    }
    if (route === "GET /health") return [200, ""];
    if (route === "GET /metrics") return this.#managed.behaviour.brokenMetrics ? [500, ""] : [200, this.#metrics()];
    if (route === "GET /v1/models") return [200, { object: "list", data: [{ id: this.#model, object: "model" }] }];
    if (route === "POST /tokenize") return this.#tokenize(request);
    if (process.env.VLLM_SERVER_DEV_MODE === "1") {
      if (route === "POST /sleep") return this.#sleep();
      if (route === "POST /wake_up") return this.#wake();
      if (route === "GET /is_sleeping") return [200, { is_sleeping: this.#asleep }];
      if (route === "POST /reset_mm_cache") return [200, ""];
    }
    return this.#inference.serve(request, response) ? undefined : [404, { detail: "Not Found" }];
  }

  async #tokenize(incoming: IncomingMessage): Promise<Reply> {
    const request = await jsonBody(incoming);
    const toolTokens = this.#managed.behaviour.dropsTools ? 0 : (request.tools?.length ?? 0);
    return [200, { count: promptTokens(request) + toolTokens, tokens: [] }];
  }

  async #sleep(): Promise<Reply> {
    const { behaviour, gpus, awakeMib, log } = this.#managed;
    log({ event: "sleep" });
    this.#asleep = true;
    this.#inference.pause();
    await delay(behaviour.sleepMs ?? 0);
    const frees = this.#argv.includes("--enable-sleep-mode") && !behaviour.sleepFreesNothing;
    if (frees) gpus.hold(behaviour.asleepMib ?? awakeMib / 10);
    return [200, { status: "sleeping", level: 1 }];
  }

  async #wake(): Promise<Reply> {
    const { behaviour, log } = this.#managed;
    log({ event: "wake" });
    if (behaviour.failWake || !this.#managed.takeMemory()) {
      console.error(OUT_OF_MEMORY);
      return error(500, "InternalServerError", `Call to wake_up method failed: ${OUT_OF_MEMORY}`);
    }
    await delay(behaviour.wakeMs ?? 0);
    this.#asleep = false;
    this.#inference.resume();
    return [200, { status: "awake", tags: null }];
  }

  #refusal(request: CompletionRequest, chat: boolean): Reply | undefined {
    if (request.model !== this.#model) {
      return error(404, "NotFoundError", `The model \`${request.model}\` does not exist.`);
    }
    if (chat && this.#managed.behaviour.chatTemplate === false && !flag(this.#argv, "--chat-template")) {
      return error(400, "BadRequestError", "You must provide a chat template if the tokenizer does not define one.");
    }
    const limit = Number(flag(this.#argv, "--max-model-len") ?? Infinity);
    const tokens = promptTokens(request) + (request.max_completion_tokens ?? request.max_tokens ?? 0);
    if (!(tokens > limit)) return undefined;
    const message = `This model's maximum context length is ${limit} tokens. However, you requested ${tokens} tokens.`;
    return error(400, "BadRequestError", message);
  }

  #metrics(): string {
    const { running, waiting, generatedTokens } = this.#inference;
    return Object.entries({
      num_requests_running: running.size,
      num_requests_waiting: waiting.size,
      kv_cache_usage_perc: running.size / this.#parallel,
      generation_tokens_total: generatedTokens,
    })
      .map(
        ([name, value]) => `vllm:${name}{engine="0",model_name=${JSON.stringify(this.#model)}} ${value.toFixed(3)}\n`,
      )
      .join("");
  }
}

export function playVllm(folder: string, argv: string[]): Promise<void> {
  return new Vllm(folder, argv).start();
}
