/** One transition at a time on each device, in order of arrival. Each lane waits for at most one turn. */
export class DeviceLocks {
  readonly #lastTurn = new Map<string, Promise<unknown>>();

  /** Joins every device's queue in one step, so two lanes can never wait for each other. */
  async hold<T>(deviceIds: string[], signal: AbortSignal | undefined, work: () => Promise<T>): Promise<T> {
    const earlier = Promise.all(deviceIds.map((id) => this.#lastTurn.get(id)));
    let release = () => {};
    const turn = new Promise<void>((resolve) => {
      release = resolve;
    });
    // A turn that is given up must still not let the next one overtake those before it.
    const done = earlier.then(() => turn);
    for (const id of deviceIds) this.#lastTurn.set(id, done);
    signal?.addEventListener("abort", release);
    try {
      signal?.throwIfAborted();
      await Promise.race([earlier, turn]);
      signal?.throwIfAborted();
      signal?.removeEventListener("abort", release);
      return await work();
    } finally {
      signal?.removeEventListener("abort", release);
      release();
    }
  }
}
