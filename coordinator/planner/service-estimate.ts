import type { PlannedRequest } from "./contract.ts";

const DEFAULT_SERVICE_MS = 5000;
const DEFAULT_OUTPUT_TOKENS = 256;
/** Engines read a prompt about this many times faster than they write. */
const PREFILL_SPEEDUP = 50;
/** An estimate follows about this many of the latest requests. */
const MEMORY_REQUESTS = 32;
/** A class of requests speaks for itself once this many have completed. */
const MIN_SAMPLES = 4;
/** Higher limits share one class, which bounds their number. */
const MAX_CLASS_TOKENS = 2 ** 20;
/** Durations as shares of the expected one, until they are known. */
const DEFAULT_SPREAD = [0.4, 0.6, 0.8, 0.9, 1.1, 1.2, 1.4, 1.6];

class RecentMean {
  count = 0;
  value: number;

  constructor(initial: number) {
    this.value = initial;
  }

  add(sample: number): void {
    this.count = Math.min(this.count + 1, MEMORY_REQUESTS);
    this.value += (sample - this.value) / this.count;
  }
}

/** Work is counted in output tokens. */
function work(promptTokens: number, outputTokens: number): number {
  return 1 + promptTokens / PREFILL_SPEEDUP + outputTokens;
}

/** A request is equally likely to take `unitMs` times each of the `multiples`, which ascend. */
export interface Durations {
  unitMs: number;
  multiples: readonly number[];
}

/** The latest requests whose token limits lay within one doubling. */
class LimitClass {
  /** Output tokens as a share of the limit. */
  readonly fill = new RecentMean(1);
  readonly #samples: { promptTokens: number; limitTokens: number; durationMs: number }[] = [];
  #msPerWork: number[] | null = null;

  /** Sorted when asked for, which keeps a request's end cheap on a host that has nothing to plan. */
  get msPerWork(): number[] {
    this.#msPerWork ??= this.#samples
      .map((sample) => sample.durationMs / work(sample.promptTokens, sample.limitTokens * this.fill.value))
      .sort((a, b) => a - b);
    return this.#msPerWork;
  }

  add(request: PlannedRequest, durationMs: number, outputTokens: number): void {
    const limitTokens = limitOf(request);
    this.fill.add(outputTokens / limitTokens);
    this.#samples.push({ promptTokens: request.promptTokens, limitTokens, durationMs });
    if (this.#samples.length > MEMORY_REQUESTS) this.#samples.shift();
    this.#msPerWork = null;
  }
}

function limitOf({ maxTokens }: PlannedRequest): number {
  return Math.max(1, maxTokens ?? DEFAULT_OUTPUT_TOKENS);
}

function classOf(request: PlannedRequest): number {
  return request.maxTokens === null ? -1 : Math.clz32(Math.min(limitOf(request), MAX_CLASS_TOKENS));
}

/** How long one model's requests run, learned from those that completed. */
export class ServiceEstimate {
  /** What the agent remembers; it stands in until a request completes here. */
  reportedMs: number | null = null;
  /** The longest request, slowly forgotten. */
  longestMs = 0;
  readonly #durationMs = new RecentMean(0);
  readonly #work = new RecentMean(DEFAULT_OUTPUT_TOKENS);
  readonly #tokens = new RecentMean(DEFAULT_OUTPUT_TOKENS);
  /** `max_tokens` foretells the length for some clients and not at all for others, so each size learns its own. */
  readonly #classes = new Map<number, LimitClass>();

  /** Whether `typicalMs` is more than a default. */
  get known(): boolean {
    return this.#durationMs.count > 0 || this.reportedMs !== null;
  }

  get typicalMs(): number {
    return Math.max(1, this.#durationMs.count > 0 ? this.#durationMs.value : (this.reportedMs ?? DEFAULT_SERVICE_MS));
  }

  expectedTokens(request: PlannedRequest): number {
    const similar = this.#similar(request);
    if (similar) return limitOf(request) * similar.fill.value;
    return Math.min(this.#tokens.value, request.maxTokens ?? Infinity);
  }

  durations(request: PlannedRequest): Durations {
    const expectedWork = work(request.promptTokens, this.expectedTokens(request));
    const similar = this.#similar(request);
    if (similar) return { unitMs: expectedWork, multiples: similar.msPerWork };
    return { unitMs: (this.typicalMs * expectedWork) / this.#work.value, multiples: DEFAULT_SPREAD };
  }

  /** If the request runs to its token limit. */
  limitMs({ promptTokens, maxTokens }: PlannedRequest): number {
    return (this.typicalMs * work(promptTokens, maxTokens ?? Infinity)) / this.#work.value;
  }

  learn(request: PlannedRequest, durationMs: number, outputTokens: number): void {
    this.longestMs = Math.max(this.longestMs * (1 - 1 / MEMORY_REQUESTS ** 2), durationMs);
    this.#durationMs.add(durationMs);
    this.#work.add(work(request.promptTokens, outputTokens));
    this.#tokens.add(outputTokens);
    const similar = this.#classes.get(classOf(request)) ?? new LimitClass();
    similar.add(request, durationMs, outputTokens);
    this.#classes.set(classOf(request), similar);
  }

  #similar(request: PlannedRequest): LimitClass | undefined {
    const similar = this.#classes.get(classOf(request));
    return similar && similar.fill.count >= MIN_SAMPLES ? similar : undefined;
  }
}
