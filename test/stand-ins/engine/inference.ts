import type { IncomingMessage, ServerResponse } from "node:http";
import { json } from "node:stream/consumers";
import { setTimeout as delay } from "node:timers/promises";
import { begunTokens, Chunks, type CompletionRequest, promptTokens } from "./chunks.ts";
import { type Behaviour, type EngineEvent, type Role, STEERING_PREFIX, type Steering } from "./script.ts";

const DEFAULT_TOKENS = 5;
const ROUTES = new Set(["/v1/chat/completions", "/v1/completions", "/v1/embeddings"]);

export interface InferenceOptions {
  role: Role;
  behaviour: Behaviour;
  parallel: number;
  /** Replies name the request's model unless this is given. */
  model?: string;
  log?(event: EngineEvent): void;
  /** The engine's own refusal of a request, as a status and a body. */
  refuse?(request: CompletionRequest, chat: boolean): [number, unknown] | undefined;
  neighbours?: { setBusy(busy: boolean): void; anyBusy(): boolean };
}

interface Job {
  id: number;
  path: string;
  request: CompletionRequest;
  response: ServerResponse;
  aborted: boolean;
}

export function answer(response: ServerResponse, status: number, body: unknown): void {
  const text = typeof body === "string";
  response.writeHead(status, { "content-type": text ? "text/plain" : "application/json" });
  response.end(text ? body : JSON.stringify(body));
}

export async function jsonBody(request: IncomingMessage): Promise<CompletionRequest> {
  return (await json(request)) as CompletionRequest;
}

/** Some gateways drop a field that they do not know, so `user` may hold the steering as JSON. */
function steered(request: CompletionRequest): CompletionRequest {
  return request.user?.startsWith?.(STEERING_PREFIX)
    ? { ...request, stand_in: JSON.parse(request.user.slice(STEERING_PREFIX.length)) }
    : request;
}

/** The inference routes that all stand-in engines share. */
export class Inference {
  readonly running = new Set<Job>();
  readonly waiting = new Set<Job>();
  generatedTokens = 0;
  #paused = false;
  #lastId = 0;
  readonly #options: InferenceOptions;

  constructor(options: InferenceOptions) {
    this.#options = options;
  }

  /** False if the route is not one of these. */
  serve(incoming: IncomingMessage, response: ServerResponse): boolean {
    const path = incoming.url ?? "";
    if (incoming.method !== "POST" || !ROUTES.has(path)) return false;
    const pieces: Buffer[] = [];
    incoming.on("data", (piece) => pieces.push(piece));
    incoming.on("end", () => {
      const id = ++this.#lastId;
      const body = Buffer.concat(pieces).toString();
      const { log } = this.#options;
      log?.({ event: "request", id, method: "POST", path, headers: incoming.headers, body });
      if (this.#paused) log?.({ event: "request_while_asleep" });
      try {
        this.#accept({ id, path, request: steered(JSON.parse(body)), response, aborted: false });
      } catch {
        answer(response, 400, { error: { message: "The body is not a JSON object", type: "invalid_request_error" } });
      }
    });
    return true;
  }

  /** As vLLM's sleep does: running requests end with `abort`, and new ones wait. */
  pause(): void {
    this.#paused = true;
    for (const job of this.running) job.aborted = true;
  }

  resume(): void {
    this.#paused = false;
    this.#fillSlots();
  }

  #accept(job: Job): void {
    const { request, response } = job;
    const { status, body = "" } = request.stand_in ?? {};
    const refusal = this.#options.refuse?.(request, job.path === "/v1/chat/completions");
    if (refusal) answer(response, ...refusal);
    else if (status !== undefined && !request.stand_in?.raw) answer(response, status, body);
    else {
      response.on("close", () => this.#leave(job));
      this.waiting.add(job);
      this.#fillSlots();
    }
  }

  #leave(job: Job): void {
    const early = !job.response.writableEnded && job.request.stand_in?.then !== "reset";
    if (early) this.#options.log?.({ event: "closed_early", id: job.id });
    this.waiting.delete(job);
    this.running.delete(job);
    this.#fillSlots();
  }

  #fillSlots(): void {
    for (const job of this.waiting) {
      if (this.#paused || this.running.size >= this.#options.parallel) break;
      this.waiting.delete(job);
      this.running.add(job);
      if (this.#options.behaviour.hung) continue;
      if (job.request.stand_in?.raw) void sendRaw(job.response, job.request.stand_in);
      else if (job.path === "/v1/embeddings") answer(job.response, 200, embeddings(job.request));
      else void this.#generate(job);
    }
    this.#options.neighbours?.setBusy(this.running.size > 0);
  }

  async #generate(job: Job): Promise<void> {
    const { id, path, request, response } = job;
    const { role, behaviour, model = request.model ?? "stand-in" } = this.#options;
    const steering = request.stand_in ?? {};
    const begun = begunTokens(request);
    const wanted = Math.max(0, (steering.tokens ?? DEFAULT_TOKENS) - begun);
    const allowed = Math.min(wanted, request.max_completion_tokens ?? request.max_tokens ?? wanted);
    const breakAt = steering.break_at?.find((at) => at > begun && at < begun + allowed);
    const tokens = breakAt === undefined ? allowed : breakAt - begun;
    const finishes = breakAt === undefined && !steering.crash && (steering.then ?? "end") === "end";
    const chunks = new Chunks(role, request, { id, chat: path === "/v1/chat/completions", model });
    response.setHeader("content-type", request.stream ? "text/event-stream" : "application/json");
    // llama-server keeps its headers until the first token.
    const prefillMs = steering.prefill_ms ?? behaviour.prefillMs ?? 0;
    if (request.stream && role === "vllm" && prefillMs > 0) response.flushHeaders();

    let unsent = chunks.opening();
    let made = 0;
    // Deadlines add up, so that late timers do not stretch the reply.
    let dueMs = performance.now();
    for (; made < tokens; made++) {
      const gapMs = made === 0 ? prefillMs : (steering.token_ms ?? this.#tokenMs());
      dueMs += gapMs;
      // A GPU does not wait for a busy CPU, so tokens that are overdue go out together.
      if (gapMs > 0 && dueMs > performance.now()) {
        if (request.stream && made > 0) response.write(unsent);
        if (made > 0) unsent = "";
        await delay(Math.max(0, dueMs - performance.now()));
        if (!this.running.has(job)) return;
        if (job.aborted) break;
      }
      this.generatedTokens++;
      if (request.stream) unsent += chunks.token(made, finishes && made === tokens - 1);
    }
    const ending: Steering = breakAt === undefined ? steering : { then: "reset" };
    if (!finishes) return breakOff(response, request.stream && made > 0 ? unsent : "", ending);
    const finish = job.aborted ? "abort" : tokens < wanted ? "length" : "stop";
    response.end(request.stream ? unsent + chunks.closing(made, finish) : chunks.whole(made, finish));
  }

  #tokenMs(): number {
    const { tokenMs = 0, tokenMsPerRequest = 0, sharedSlowdown = 1 } = this.#options.behaviour;
    return (
      (tokenMs + this.running.size * tokenMsPerRequest) * (this.#options.neighbours?.anyBusy() ? sharedSlowdown : 1)
    );
  }
}

async function sendRaw(response: ServerResponse, steering: Steering): Promise<void> {
  response.writeHead(steering.status ?? 200, { "content-type": "text/event-stream" }).flushHeaders();
  for (const { hex, text = "", delay_ms } of steering.raw ?? []) {
    if (delay_ms) await delay(delay_ms);
    if (response.destroyed) return;
    await written(response, hex === undefined ? text : Buffer.from(hex, "hex"));
  }
  if (steering.crash || (steering.then ?? "end") !== "end") await breakOff(response, "", steering);
  else response.end();
}

async function breakOff(response: ServerResponse, unsent: string, { crash, then }: Steering): Promise<void> {
  if (unsent) await written(response, unsent);
  if (crash) process.kill(process.pid, "SIGKILL");
  // Not a TCP reset, which could overtake the bytes already sent.
  if (then === "reset") response.destroy();
}

function written(response: ServerResponse, data: string | Buffer): Promise<unknown> {
  return new Promise((resolve) => response.write(data, resolve));
}

function embeddings(request: CompletionRequest): object {
  const data = [request.input].flat().map((_, index) => ({ object: "embedding", index, embedding: [0.6, 0.8] }));
  const tokens = promptTokens(request);
  return { object: "list", model: request.model, data, usage: { prompt_tokens: tokens, total_tokens: tokens } };
}
