const SWEEP_MS = 1000;

export interface Lease {
  readonly isLarge: boolean;
  bytes: number;
  /** Its holder moves this on for as long as it lives. */
  expiresAt: number;
}

export interface BudgetLimits {
  totalBytes: number;
  /** Of those, what large leases may have together, so that small ones never wait behind them. */
  largeBytes: number;
  largeAboveBytes: number;
  maxWaiting: number;
}

/**
 * Shares out memory. The runtime may drop a request without running another line of it, so nothing here relies on being
 * given back: a lease or a place in the line that is not renewed lapses. It has no I/O or clock.
 */
export class ByteBudget {
  readonly #limits: BudgetLimits;
  readonly #leases = new Set<Lease>();
  /** Large leases that are yet to be granted, first come first. */
  readonly #line = new Set<Lease>();
  #bytes = 0;
  #largeBytes = 0;
  #sweptAt = 0;

  constructor(limits: BudgetLimits) {
    this.#limits = limits;
  }

  /** Null if there is no room for a small one, or in the line for a large one. A large one must then be `claim`ed. */
  request(bytes: number, now: number, expiresAt: number): Lease | null {
    const lease = { isLarge: bytes > this.#limits.largeAboveBytes, bytes, expiresAt };
    if (!lease.isLarge) return this.#grant(lease, now) ? lease : null;
    this.#sweep(now);
    if (this.#line.size >= this.#limits.maxWaiting) return null;
    this.#line.add(lease);
    return lease;
  }

  /** Whether the lease has been granted. Ask until it is. */
  claim(lease: Lease, now: number): boolean {
    if (this.#leases.has(lease)) return true;
    this.#sweep(now);
    const [first] = this.#line;
    return first === lease && this.#grant(lease, now) && this.#line.delete(lease);
  }

  /** For bytes that are in memory already, so it cannot be refused. */
  resize(lease: Lease, bytes: number): void {
    if (this.#leases.has(lease)) this.#count(lease, bytes - lease.bytes);
    lease.bytes = bytes;
  }

  /** For bytes that are still coming, and cannot wait. It may not take the room that is kept for small leases. */
  grow(lease: Lease, bytes: number, now: number): boolean {
    const { totalBytes, largeBytes, largeAboveBytes } = this.#limits;
    const fits = (): boolean =>
      this.#bytes - lease.bytes + bytes <= (bytes > largeAboveBytes ? largeBytes : totalBytes);
    if (!fits()) this.#sweep(now);
    if (!fits()) return false;
    this.resize(lease, bytes);
    return true;
  }

  release(lease: Lease): void {
    if (this.#leases.delete(lease)) this.#count(lease, -lease.bytes);
    else this.#line.delete(lease);
  }

  #grant(lease: Lease, now: number): boolean {
    if (!this.#fits(lease)) this.#sweep(now);
    if (!this.#fits(lease)) return false;
    this.#leases.add(lease);
    this.#count(lease, lease.bytes);
    return true;
  }

  #fits({ isLarge, bytes }: Lease): boolean {
    const { totalBytes, largeBytes } = this.#limits;
    return this.#bytes + bytes <= totalBytes && (!isLarge || this.#largeBytes + bytes <= largeBytes);
  }

  #count({ isLarge }: Lease, bytes: number): void {
    this.#bytes += bytes;
    if (isLarge) this.#largeBytes += bytes;
  }

  // A flood of refusals must not cost a pass over every lease each.
  #sweep(now: number): void {
    if (now - this.#sweptAt < SWEEP_MS) return;
    this.#sweptAt = now;
    for (const lease of [...this.#leases, ...this.#line]) if (lease.expiresAt <= now) this.release(lease);
  }
}
