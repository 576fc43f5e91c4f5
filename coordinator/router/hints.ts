import type { Deployment, FleetIndex } from "./fleet-index.ts";

/** A coordinator publishes within a second and an isolate reads within another, so by now the view has caught up. */
const HINT_LIFE_MS = 3000;
const PUBLISH_INTERVAL_MS = 1000;
/** Two generations of this many are kept: about 1 MB in all. */
const CONVERSATIONS_PER_GENERATION = 10_000;

/** What this isolate knows of a deployment that its view does not show yet. */
interface Hint {
  /** The figures that it corrects. */
  seen: Deployment;
  sinceMs: number;
  atMs: number;
  /** The view's requests and those offered since, less those that should have ended by `atMs`. */
  load: number;
  /** Offers that were not outbid. */
  offers: number;
  /** How far the coordinator's own estimate was above ours. */
  surpriseMs: number;
  refused?: boolean;
}

export interface Estimate {
  waitMs: number;
  load: number;
  /** Whether it is awake, or has just been sent a request that will wake it. */
  replica: boolean;
}

/** Holds at most one hint for each deployment of the index. */
export class Hints {
  readonly #byKey = new Map<string, Hint>();
  #conversations = new Map<number, string>();
  #olderConversations = new Map<number, string>();

  estimate(deployment: Deployment, nowMs: number): Estimate {
    const hint = this.#live(deployment, nowMs);
    // Other isolates replace the requests that end, so the view's load is a floor. Adding our offers to it instead
    // would count a steady stream of short requests twice.
    const load = hint ? Math.max(deployment.load, loadAt(hint, nowMs)) : deployment.load;
    const surpriseMs = hint?.surpriseMs ?? 0;
    const queueChangeMs = queueMs(deployment, load) - queueMs(deployment, deployment.load);
    return {
      waitMs: Math.max(0, Math.round(deployment.waitMs + queueChangeMs + surpriseMs)),
      load,
      replica: deployment.awake || (hint?.offers ?? 0) > 0,
    };
  }

  /**
   * The wait for a conversation's next turn. Its earlier turns are over, though the view may count one and the hints
   * several, so it takes the hopeful figure until the coordinator says otherwise.
   */
  nextTurnWaitMs(deployment: Deployment, nowMs: number): number {
    if (this.#live(deployment, nowMs)?.refused) return this.estimate(deployment, nowMs).waitMs;
    const { waitMs, load } = deployment;
    return Math.max(0, Math.round(waitMs + queueMs(deployment, load - 1) - queueMs(deployment, load)));
  }

  offered(deployment: Deployment, nowMs: number): void {
    const hint = this.#advance(deployment, nowMs);
    hint.load++;
    hint.offers++;
  }

  outbid(deployment: Deployment, freshWaitMs: number, nowMs: number): void {
    const hint = this.#advance(deployment, nowMs);
    if (hint.offers > 0) {
      hint.offers--;
      hint.load = Math.max(0, hint.load - 1);
    }
    hint.surpriseMs = Math.max(0, hint.surpriseMs + freshWaitMs - this.estimate(deployment, nowMs).waitMs);
    hint.sinceMs = nowMs;
    hint.refused = true;
  }

  /** Keeps only the hints whose coordinator has yet to publish what they tell. */
  reconcile(index: FleetIndex, asOfMs: number): void {
    const models = new Set<string>();
    const waiting = new Map<string, Hint>();
    for (const [key, hint] of this.#byKey) {
      if (hint.atMs <= asOfMs - PUBLISH_INTERVAL_MS) continue;
      waiting.set(key, hint);
      models.add(hint.seen.model);
    }
    this.#byKey.clear();
    for (const model of models) {
      for (const deployment of index.models.get(model)?.deployments ?? []) {
        const hint = waiting.get(deployment.key);
        if (hint && sameFigures(hint.seen, deployment)) this.#byKey.set(deployment.key, hint);
      }
    }
  }

  /** The key of the deployment that was offered the conversation's last turn. */
  holderOf(conversation: number): string | undefined {
    return this.#conversations.get(conversation) ?? this.#olderConversations.get(conversation);
  }

  remember(conversation: number, key: string): void {
    if (this.#conversations.size >= CONVERSATIONS_PER_GENERATION) {
      this.#olderConversations = this.#conversations;
      this.#conversations = new Map();
    }
    this.#conversations.set(conversation, key);
  }

  #live(deployment: Deployment, nowMs: number): Hint | undefined {
    const hint = this.#byKey.get(deployment.key);
    return hint && nowMs - hint.sinceMs < HINT_LIFE_MS ? hint : undefined;
  }

  #advance(seen: Deployment, nowMs: number): Hint {
    let hint = this.#live(seen, nowMs);
    if (!hint) {
      hint = { seen, sinceMs: nowMs, atMs: nowMs, load: seen.load, offers: 0, surpriseMs: 0 };
      this.#byKey.set(seen.key, hint);
    }
    hint.load = loadAt(hint, nowMs);
    hint.atMs = nowMs;
    return hint;
  }
}

/** A full lane ends requests at a steady rate; below that, each ends by itself. */
function loadAt({ seen, load, atMs }: Hint, nowMs: number): number {
  if (seen.tier !== "warm") return load;
  const services = Math.max(0, nowMs - atMs) / seen.serviceMs;
  const servicesWhileFull = Math.max(0, load / seen.parallel - 1);
  if (services <= servicesWhileFull) return load - services * seen.parallel;
  return Math.min(load, seen.parallel) * Math.exp(servicesWhileFull - services);
}

function queueMs({ parallel, serviceMs }: Deployment, load: number): number {
  return (Math.max(0, load + 1 - parallel) / parallel) * serviceMs;
}

function sameFigures(a: Deployment, b: Deployment): boolean {
  return a.tier === b.tier && a.load === b.load && a.awake === b.awake && a.serviceMs === b.serviceMs;
}
