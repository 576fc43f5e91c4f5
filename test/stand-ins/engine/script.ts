// What a test can ask of a stand-in engine, and what the engine tells the test.

export type Role = "llama-server" | "vllm" | "external";

/** How one model's engine behaves. Times are 0 unless given. */
export interface Behaviour {
  loadMs?: number;
  sleepMs?: number;
  wakeMs?: number;
  stopMs?: number;
  /** Split evenly over the lane's GPUs. 1000 unless given. */
  awakeMib?: number;
  /** A tenth of `awakeMib` unless given. */
  asleepMib?: number;
  /** Printed as the cause of a failed start: on every start, or on the first `failStartTimes`. */
  failStart?: string;
  failStartTimes?: number;
  failWake?: boolean;
  sleepFreesNothing?: boolean;
  /** A child holds the GPU memory, ignores SIGTERM and outlives its parent. */
  forkChild?: boolean;
  /** Probes answer, but no request ever gets a token. */
  hung?: boolean;
  /** Tokens flow, but `/metrics` gives only an error. */
  brokenMetrics?: boolean;
  /** What vLLM logs as its maximum concurrency. It logs none unless given. */
  concurrency?: number;
  prefillMs?: number;
  /** With n requests running, each gets a token every `tokenMs + n × tokenMsPerRequest`. */
  tokenMs?: number;
  tokenMsPerRequest?: number;
  /** A factor on that while another engine on the same GPUs is busy. */
  sharedSlowdown?: number;
  /** False makes a base model. */
  chatTemplate?: boolean;
  /** Its template leaves tools out. */
  dropsTools?: boolean;
}

export const STEERING_PREFIX = "stand_in:";

/** The `stand_in` field of a request's body. */
export interface Steering {
  token_ms?: number;
  prefill_ms?: number;
  /** Of the whole reply, with any start that the request asks to be continued. 5 unless given. */
  tokens?: number;
  /** The connection is lost when the whole reply reaches any of these numbers of tokens, which ascend. */
  break_at?: number[];
  /** Answers with this status and `body`, which is sent as JSON unless it is a string. */
  status?: number;
  body?: unknown;
  /** Sent in place of the reply, each piece after its delay. */
  raw?: { hex?: string; text?: string; delay_ms?: number }[];
  /** What follows the last token or raw piece. Only `end`, the default, sends a finish reason after tokens. */
  then?: "end" | "reset" | "hang";
  /** The process dies after the last token or raw piece. */
  crash?: boolean;
}

export interface SeenRequest {
  /** Counts from 1 in each process. */
  id: number;
  method: string;
  path: string;
  headers: Record<string, string | string[] | undefined>;
  body: string;
}

export type EngineEvent =
  | { event: "start"; argv: string[]; env: NodeJS.ProcessEnv; childPid: number | null }
  | { event: "ready" | "sleep" | "wake" | "stop" | "out_of_memory" | "request_while_asleep" }
  | ({ event: "request" } & SeenRequest)
  | { event: "closed_early"; id: number };

/** `model` is the name given to `gguf` or `safetensors`, and `atMs` is from `Date.now()`. */
export type LogEntry = EngineEvent & { model: string; pid: number; atMs: number };
