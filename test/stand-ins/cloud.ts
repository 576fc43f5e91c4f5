import { once } from "node:events";
import { createServer, type IncomingHttpHeaders, type IncomingMessage, type ServerResponse } from "node:http";
import type { AddressInfo } from "node:net";
import { buffer } from "node:stream/consumers";

const ROUTE =
  "(/chat/completions|/completions|/embeddings|/rerank|/audio/(?:speech|transcriptions)|/images/(?:generations|edits))";
const OPENAI_PATH = new RegExp(`^/v1${ROUTE}$`);
const AZURE_PATH = new RegExp(`^/openai/(?:v1|deployments/[^/]+)${ROUTE}$`);

export const CLOUD_TOKENS = ["Hello ", "from ", "the cloud"];
export const CLOUD_USAGE = { prompt_tokens: 11, completion_tokens: 5, total_tokens: 16 };
/** Every byte value, so that it would not survive being read as text. */
export const CLOUD_AUDIO = Buffer.from(Array.from({ length: 300_000 }, (_, index) => (index * 7) % 256));
export const CLOUD_TRANSCRIPT = "Grüße from the cloud";

export interface CloudRequest {
  /** With its query. */
  path: string;
  key: string | null;
  headers: IncomingHttpHeaders;
  text: string;
  /** The JSON, or the fields and files of a form. */
  body: any;
  /** Whether the caller closed the connection before the reply was whole. */
  closedEarly: boolean;
}

/** What to do with one request. */
export type Step = (response: ServerResponse, request: CloudRequest) => void;

/** OpenAI under `/v1` and Azure under `/openai`, on loopback. Each takes a key only in its own header. */
export class StandInCloud {
  readonly requests: CloudRequest[] = [];
  readonly #keys: string[];
  readonly #scripts = new Map<string | null, Step[]>();
  readonly #server = createServer((request, response) => void this.#serve(request, response).catch(() => {}));

  /** With no keys, it takes any request. */
  constructor(keys: string[] = []) {
    this.#keys = keys;
  }

  get origin(): string {
    return `http://127.0.0.1:${(this.#server.address() as AddressInfo).port}`;
  }

  get baseUrl(): string {
    return `${this.origin}/v1`;
  }

  async start(): Promise<this> {
    await once(this.#server.listen(0, "127.0.0.1"), "listening");
    return this;
  }

  stop(): void {
    this.#server.close();
    this.#server.closeAllConnections();
  }

  /** The next requests with `key` get these, one each. Later ones are answered as usual. */
  script(key: string | null, ...steps: Step[]): void {
    this.#scripts.set(key, steps);
  }

  async #serve(incoming: IncomingMessage, response: ServerResponse): Promise<void> {
    const { headers, url: path = "" } = incoming;
    const { pathname, searchParams } = new URL(path, this.origin);
    const azure = AZURE_PATH.test(pathname);
    const key = (azure ? headers["api-key"]?.toString() : headers.authorization?.replace(/^Bearer /, "")) ?? null;
    const sent = await buffer(incoming);
    const body = await parse(sent, headers["content-type"] ?? "");
    const request: CloudRequest = { path, key, headers, text: sent.toString(), body, closedEarly: false };
    this.requests.push(request);
    response.on("close", () => Object.assign(request, { closedEarly: !response.writableFinished }));

    const lacksVersion = pathname.includes("/deployments/") && !searchParams.has("api-version");
    let step = this.#scripts.get(key)?.shift();
    if (!(azure || OPENAI_PATH.test(pathname)) || lacksVersion) step ??= fail(404, "Resource not found");
    if (this.#keys.length > 0 && !this.#keys.includes(key ?? "")) step ??= fail(401, `Incorrect API key: ${key}`);
    if (request.body.stream_options && !request.body.stream) step ??= fail(400, "stream_options needs stream");
    (step ?? succeed())(response, request);
  }
}

async function parse(sent: Buffer, contentType: string): Promise<unknown> {
  if (!contentType.startsWith("multipart/")) return JSON.parse(sent.toString());
  const form = await new Response(new Uint8Array(sent), { headers: { "content-type": contentType } }).formData();
  const sentAs = (name: string): unknown => (name.endsWith("[]") ? form.getAll(name) : form.get(name));
  return Object.fromEntries([...form.keys()].map((name) => [name, sentAs(name)]));
}

export function succeed(headers: Record<string, string> = {}): Step {
  return (response, request) => {
    const { path, body } = request;
    if (/\/(rerank|audio\/|images\/)/.test(path)) return answerMedia(response, request);
    const model = `${body.model}-2026-01-01`;
    if (path.includes("/embeddings")) {
      const packed = Buffer.from(Float32Array.of(0.6, 0.8).buffer).toString("base64");
      const embedding = body.encoding_format === "base64" ? packed : [0.6, 0.8];
      const data = [body.input].flat().map((_, index) => ({ object: "embedding", index, embedding }));
      return json(response, 200, { object: "list", model, data, usage: { prompt_tokens: 3 } }, headers);
    }
    const isChat = path.includes("/chat/");
    if (!body.stream) {
      const content = CLOUD_TOKENS.join("");
      const said = isChat ? { message: { role: "assistant", content } } : { text: content };
      const choices = [{ index: 0, ...said, finish_reason: "stop" }];
      return json(response, 200, { id: "cloud-1", model, choices, usage: CLOUD_USAGE }, headers);
    }
    response.writeHead(200, { "content-type": "text/event-stream", ...headers });
    if (path.startsWith("/openai/"))
      response.write(event({ id: "", model: "", choices: [], prompt_filter_results: [] }));
    for (const [index, content] of CLOUD_TOKENS.entries()) {
      const finish_reason = index === CLOUD_TOKENS.length - 1 ? "stop" : null;
      const said = isChat ? { delta: { content } } : { text: content };
      response.write(event({ id: "cloud-1", model, choices: [{ index: 0, ...said, finish_reason }] }));
    }
    if (body.stream_options?.include_usage)
      response.write(event({ id: "cloud-1", model, choices: [], usage: CLOUD_USAGE }));
    response.end("data: [DONE]\n\n");
  };
}

function answerMedia(response: ServerResponse, { path, body }: CloudRequest): void {
  if (path.includes("/rerank")) {
    const results = body.documents.map((_: unknown, index: number) => ({ index, relevance_score: 1 / (1 + index) }));
    json(response, 200, { model: body.model, results }, {});
  } else if (path.includes("/images/")) {
    json(response, 200, { created: 1, data: [{ b64_json: btoa(body.prompt) }] }, {});
  } else if (path.includes("/speech")) {
    response.writeHead(200, { "content-type": "audio/mpeg" }).end(CLOUD_AUDIO);
  } else if (body.response_format === "text") {
    response.writeHead(200, { "content-type": "text/plain" }).end(`${CLOUD_TRANSCRIPT}\n`);
  } else {
    json(response, 200, { text: CLOUD_TRANSCRIPT }, {});
  }
}

export function fail(status: number, message: string, headers: Record<string, string> = {}, fields: object = {}): Step {
  return (response) => json(response, status, { error: { message, ...fields } }, headers);
}

export function redirect(location: string, status = 307): Step {
  return (response) => response.writeHead(status, { location }).end();
}

/** Opens a chat stream, sends `tokens`, and leaves the rest to `next`. By default the stream then stays silent. */
export function streamThen(tokens: string[], next: (response: ServerResponse) => void = () => {}): Step {
  return (response) => {
    response.writeHead(200, { "content-type": "text/event-stream" });
    const opening = event({ choices: [{ index: 0, delta: { role: "assistant", content: "" } }] });
    response.write(opening + tokens.map(tokenEvent).join(""), () => next(response));
  };
}

export function tokenEvent(content: string): string {
  return event({ choices: [{ index: 0, delta: { content }, finish_reason: null }] });
}

export function event(data: object): string {
  return `data: ${JSON.stringify(data)}\n\n`;
}

function json(response: ServerResponse, status: number, body: object, headers: Record<string, string>): void {
  response.writeHead(status, { "content-type": "application/json", ...headers }).end(JSON.stringify(body));
}
