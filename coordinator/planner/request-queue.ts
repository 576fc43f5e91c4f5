import type { PlannedRequest } from "./contract.ts";

export interface Waiter {
  request: PlannedRequest;
  arrivedMs: number;
  /** Its place among all arrivals at the host. */
  serial: number;
}

/** One key's share of a queue. */
interface Account {
  servedTokens: number;
  size: number;
  /** In arrival order, a list per priority. */
  lists: [Waiter[], Waiter[], Waiter[]];
}

const RANK = { high: 0, normal: 1, low: 2 } as const;
const MAX_RESTING_KEYS = 1024;

/** The requests that wait for one model: by priority with ageing, then fairly among keys by tokens served. */
export class RequestQueue {
  /** No later than the first deadline. It is exact after `takeExpired`. */
  nextDeadlineMs = Infinity;
  readonly #waiters = new Map<number, Waiter>();
  readonly #accounts = new Map<string, Account>();
  /** Tokens served to keys with nothing queued, so that sending one request at a time does not jump the queue. */
  readonly #resting = new Map<string, number>();
  readonly #sizeByRank: [number, number, number] = [0, 0, 0];
  /** Where a newcomer's account starts: being absent earns no credit. */
  #floorTokens = 0;
  #oldest: Waiter | undefined;
  #arrivalSumMs = 0;

  get size(): number {
    return this.#waiters.size;
  }

  get oldest(): Waiter | undefined {
    this.#oldest ??= this.#waiters.values().next().value;
    return this.#oldest;
  }

  get meanArrivalMs(): number {
    return this.#arrivalSumMs / Math.max(1, this.size);
  }

  /** The request with the lowest token limit, which is the likeliest to fit into a drain. */
  shortest(): Waiter | undefined {
    let best: Waiter | undefined;
    for (const waiter of this.#waiters.values()) {
      if ((waiter.request.maxTokens ?? Infinity) < (best?.request.maxTokens ?? Infinity)) best = waiter;
    }
    return best;
  }

  /** In arrival order. */
  waiters(): Iterable<Waiter> {
    return this.#waiters.values();
  }

  /** About how many will run before this one, if keys take turns. Null if it is not queued. */
  aheadOf(id: number): number | null {
    const waiter = this.#waiters.get(id);
    const own = waiter && this.#accounts.get(waiter.request.key);
    if (!waiter || !own) return null;
    const rank = RANK[waiter.request.priority];
    const turns = own.lists[rank].indexOf(waiter) + 1;
    let ahead = this.#sizeByRank.slice(0, rank).reduce((sum, size) => sum + size, 0);
    for (const { lists } of this.#accounts.values()) ahead += Math.min(lists[rank].length, turns);
    return ahead - 1;
  }

  add(waiter: Waiter): void {
    const { id, key, priority, maxWaitMs } = waiter.request;
    let account = this.#accounts.get(key);
    if (!account) {
      account = {
        servedTokens: Math.max(this.#floorTokens, this.#resting.get(key) ?? 0),
        size: 0,
        lists: [[], [], []],
      };
      this.#accounts.set(key, account);
      this.#resting.delete(key);
    }
    account.lists[RANK[priority]].push(waiter);
    account.size++;
    this.#sizeByRank[RANK[priority]]++;
    this.#waiters.set(id, waiter);
    this.#arrivalSumMs += waiter.arrivedMs;
    this.nextDeadlineMs = Math.min(this.nextDeadlineMs, waiter.arrivedMs + maxWaitMs);
  }

  remove(id: number): Waiter | undefined {
    const waiter = this.#waiters.get(id);
    const account = waiter && this.#accounts.get(waiter.request.key);
    if (!waiter || !account) return undefined;
    const rank = RANK[waiter.request.priority];
    account.lists[rank].splice(account.lists[rank].indexOf(waiter), 1);
    this.#sizeByRank[rank]--;
    this.#waiters.delete(id);
    this.#arrivalSumMs -= waiter.arrivedMs;
    if (waiter === this.#oldest) this.#oldest = undefined;
    if (--account.size === 0) this.#rest(waiter.request.key, account);
    return waiter;
  }

  /**
   * The request whose turn it is. Each `ageingMs` of waiting raises a request by one priority, but never above the best
   * one present: otherwise an old flood would outrank another key's fresh request.
   */
  peek(nowMs: number, ageingMs: number): Waiter | undefined {
    const topRank = this.#sizeByRank.findIndex((size) => size > 0);
    let best: Waiter | undefined;
    let bestAccount: Account | undefined;
    for (const account of this.#accounts.values()) {
      if (bestAccount && (account.servedTokens - bestAccount.servedTokens || account.size - bestAccount.size) >= 0) {
        continue;
      }
      const head = headOf(account, topRank, nowMs, ageingMs);
      if (!head) continue;
      best = head;
      bestAccount = account;
    }
    return best;
  }

  /** Removes a request to run it, and charges its key in advance so that one key cannot take a whole batch. */
  take(waiter: Waiter, expectedTokens: number): void {
    const account = this.#accounts.get(waiter.request.key);
    if (account) {
      this.#floorTokens = Math.max(this.#floorTokens, account.servedTokens);
      account.servedTokens = this.#floorTokens + expectedTokens;
    }
    this.remove(waiter.request.id);
  }

  /** Corrects the advance charge once a request's real size is known. */
  settle(key: string, extraTokens: number): void {
    const account = this.#accounts.get(key);
    const resting = this.#resting.get(key);
    if (account) account.servedTokens = Math.max(this.#floorTokens, account.servedTokens + extraTokens);
    else if (resting !== undefined) this.#resting.set(key, resting + extraTokens);
  }

  /** The request that gives up its place in a full queue to one from `key`: the last of the key that holds most. */
  displacedBy(key: string): Waiter | undefined {
    let largest: Account | undefined;
    for (const account of this.#accounts.values()) if (!largest || account.size > largest.size) largest = account;
    if (!largest || largest.size <= (this.#accounts.get(key)?.size ?? 0) + 1) return undefined;
    return largest.lists.findLast((list) => list.length > 0)?.at(-1);
  }

  takeExpired(nowMs: number): Waiter[] {
    const expired: Waiter[] = [];
    this.nextDeadlineMs = Infinity;
    for (const waiter of this.#waiters.values()) {
      const deadlineMs = waiter.arrivedMs + waiter.request.maxWaitMs;
      if (deadlineMs <= nowMs) expired.push(waiter);
      else this.nextDeadlineMs = Math.min(this.nextDeadlineMs, deadlineMs);
    }
    for (const waiter of expired) this.remove(waiter.request.id);
    return expired;
  }

  #rest(key: string, account: Account): void {
    this.#accounts.delete(key);
    if (this.#waiters.size === 0) {
      this.#resting.clear();
      this.#floorTokens = 0;
      this.#arrivalSumMs = 0;
      this.nextDeadlineMs = Infinity;
      return;
    }
    this.#resting.set(key, account.servedTokens);
    if (this.#resting.size > MAX_RESTING_KEYS) this.#resting.delete(this.#resting.keys().next().value ?? key);
  }
}

function headOf(account: Account, topRank: number, nowMs: number, ageingMs: number): Waiter | undefined {
  let head: Waiter | undefined;
  let headSinceMs = Infinity;
  for (let rank = topRank; rank < account.lists.length; rank++) {
    const first = account.lists[rank]?.[0];
    if (!first) continue;
    const atTopSinceMs = first.arrivedMs + (rank - topRank) * ageingMs;
    if ((rank === topRank || atTopSinceMs <= nowMs) && atTopSinceMs < headSinceMs) {
      head = first;
      headSinceMs = atTopSinceMs;
    }
  }
  return head;
}
