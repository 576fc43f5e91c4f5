import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { setTimeout as delay } from "node:timers/promises";
import OpenAI from "openai";
import { stringify } from "yaml";
import type { EventItem, ProviderItem } from "../../schema/admin.ts";
import { type Run, type RunningEdge, runLaneway, startEdge } from "./run-laneway.ts";

export const HELLO = [{ role: "user" as const, content: "Hello" }];

export interface HostOptions {
  env?: NodeJS.ProcessEnv;
  /** Where the agent dials, if not straight to the edge. */
  url?: string;
  /** How long its models may take to be prepared. */
  readyWithinMs?: number;
}

export interface CallOptions {
  key?: string | null;
  headers?: Record<string, string>;
  signal?: AbortSignal;
}

/** A real edge on workerd and real agents, each in its own process, with a folder that goes when they stop. */
export class Fleet {
  readonly folder = mkdtempSync(join(tmpdir(), "laneway-fleet-"));
  edge!: RunningEdge;
  /** Read at each start. */
  edgeEnv: NodeJS.ProcessEnv;
  readonly #agents: Run[] = [];
  readonly #held: Promise<Response>[] = [];

  constructor(edgeEnv: NodeJS.ProcessEnv = {}) {
    this.edgeEnv = edgeEnv;
  }

  /** By default on a free port, and on the same one again at a restart. */
  async start(port = this.edge ? Number(new URL(this.edge.url).port) : 0): Promise<this> {
    this.edge = await startEdge({ dataDir: join(this.folder, "edge"), port, env: this.edgeEnv });
    return this;
  }

  async stop(): Promise<void> {
    await Promise.all(this.#agents.map((agent) => agent.stop()));
    await this.edge?.stop();
    rmSync(this.folder, { recursive: true, force: true, maxRetries: 3 });
  }

  get openai(): OpenAI {
    return new OpenAI({ baseURL: `${this.edge.url}/v1`, apiKey: this.edge.adminKey, maxRetries: 0 });
  }

  /** A body that is not a string is sent as JSON. The key is the admin's unless given. */
  call(method: string, path: string, body?: unknown, { key, headers, signal }: CallOptions = {}): Promise<Response> {
    const response = fetch(this.edge.url + path, {
      method,
      headers: { ...(key !== null && { authorization: `Bearer ${key ?? this.edge.adminKey}` }), ...headers },
      body: typeof body === "string" ? body : JSON.stringify(body),
      signal,
    });
    // A response that is garbage-collected is cancelled, and the test means to end this one by its signal.
    if (signal) this.#held.push(response);
    return response;
  }

  chat(model: string, fields: object = {}, options?: CallOptions): Promise<Response> {
    return this.call("POST", "/v1/chat/completions", { model, messages: HELLO, ...fields }, options);
  }

  /** Throws unless the call succeeds. */
  async admin(method: string, path: string, body?: unknown): Promise<any> {
    const response = await this.call(method, `/admin/v1${path}`, body);
    if (!response.ok) throw new Error(`${method} ${path}: ${response.status} ${await response.text()}`);
    return response.json();
  }

  async provider(name: string): Promise<ProviderItem | undefined> {
    return (await this.admin("GET", "/providers")).data.find((each: ProviderItem) => each.name === name);
  }

  async laneState(host: string, model: string): Promise<string> {
    return (await this.provider(host))?.lanes.find((lane) => lane.model === model)?.state ?? "stopped";
  }

  /** Those of its lanes, oldest first. */
  async events(host: string): Promise<EventItem[]> {
    const { data } = await this.admin("GET", `/events?limit=1000&provider=${host}`);
    return data.filter((each: EventItem) => each.model !== "").reverse();
  }

  hostFolder(name: string): string {
    return join(this.folder, "hosts", name);
  }

  /** Runs an agent in the host's own folder, so a second one of the same name has the first one's credential. */
  runAgent(config: { name: string; [key: string]: unknown }, token: string | null, options: HostOptions = {}): Run {
    const dataDir = this.hostFolder(config.name);
    mkdirSync(dataDir, { recursive: true });
    const file = join(dataDir, "host.yaml");
    writeFileSync(file, stringify(config));
    const args = ["agent", "--url", options.url ?? this.edge.url, "--config", file, "--data-dir", dataDir];
    const agent = runLaneway(token === null ? args : [...args, "--token", token], { env: options.env });
    this.#agents.push(agent);
    return agent;
  }

  /** Joins a host, and waits until it is online with its models prepared. */
  async addHost(config: { name: string; [key: string]: unknown }, options: HostOptions = {}): Promise<Run> {
    const agent = this.runAgent(config, (await this.admin("POST", "/join-tokens", {})).token, options);
    await agent.waitFor(/Connected to/);
    const deadline = Date.now() + (options.readyWithinMs ?? 30_000);
    for (; Date.now() < deadline; await delay(50)) {
      const provider = await this.provider(config.name);
      if (provider?.status === "online" && provider.deployments.every(({ status }) => status !== "preparing"))
        return agent;
    }
    throw new Error(`${config.name} did not become ready:\n${agent.output()}`);
  }
}

/** The data of each event in a whole stream: parsed, but for `[DONE]`. */
export function eventsOf(text: string): any[] {
  return [...text.matchAll(/^data: (.*)$/gm)].map(([, data]) => (data === "[DONE]" ? data : JSON.parse(data!)));
}

export function textOf(events: any[]): string {
  return events.map((event) => event.choices?.[0]?.delta?.content ?? "").join("");
}

/** Reads a reply until it matches, and leaves the rest unread. */
export async function readUntil(response: Response, pattern: RegExp): Promise<string> {
  let text = "";
  const decoder = new TextDecoder();
  for await (const chunk of response.body!.values({ preventCancel: true })) {
    text += decoder.decode(chunk, { stream: true });
    if (pattern.test(text)) return text;
  }
  throw new Error(`The reply ended before ${pattern}: ${text}`);
}

export async function readRest(response: Response): Promise<string> {
  return Buffer.concat(await Array.fromAsync(response.body!)).toString();
}
