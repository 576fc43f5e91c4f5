import type { ModelConfig } from "../../schema/host-config.ts";
import { MAX_MODELS_PER_HOST } from "../../schema/host-report.ts";
import type { Deployment, Wanted } from "./deployment.ts";

export interface LineupOwner {
  create(wanted: Wanted): Deployment;
  /** Whether the model is left unprepared. */
  skips(name: string): boolean;
  /** Keeps these models' files from any clean-up. No deployment is prepared until it has done so. Never rejects. */
  claimFiles(models: ModelConfig[]): Promise<void>;
  /** What stands under a name has changed. */
  onSwap(name: string, before: Deployment | undefined, after: Deployment | undefined): void;
}

/**
 * Brings the host's deployments into line with the models that are wanted, whoever wants them.
 *
 * A name has at most one deployment that is shown to the coordinator, and one successor. The successor is prepared out
 * of sight while the shown one serves, and takes its place once that has drained and stopped.
 */
export class Lineup {
  readonly #owner: LineupOwner;
  readonly #shown = new Map<string, Deployment>();
  readonly #successors = new Map<string, Deployment>();
  /** No longer shown, and not yet closed. */
  readonly #leaving = new Set<Deployment>();
  readonly #work = new Set<Promise<void>>();
  #wanted: ReadonlyMap<string, Wanted> = new Map();
  #claimsAreStale = false;
  /** A deployment has gone since the files were last claimed. */
  #hasLetGo = false;
  #closed = false;

  constructor(owner: LineupOwner) {
    this.#owner = owner;
  }

  get shown(): Deployment[] {
    return [...this.#shown.values()];
  }

  get busy(): boolean {
    return this.#all().some(({ lane }) => lane?.busy);
  }

  get(name: string): Deployment | undefined {
    return this.#shown.get(name);
  }

  successorOf(name: string): Deployment | undefined {
    return this.#successors.get(name);
  }

  /** `retry` chooses among the models that could not be prepared. */
  want(wanted: ReadonlyMap<string, Wanted>, retry: (deployment: Deployment) => boolean): void {
    this.#wanted = wanted;
    this.#claimsAreStale = true;
    for (const deployment of this.#all()) if (retry(deployment)) deployment.retry();
    this.#reconcile();
  }

  /** A preparation has ended, well or badly. */
  notePrepared(deployment: Deployment): void {
    if (deployment === this.#successors.get(deployment.model.name)) this.#reconcile();
  }

  #reconcile(): void {
    if (this.#closed) return;
    const names = new Set([...this.#shown.keys(), ...this.#successors.keys(), ...this.#wanted.keys()]);
    const fresh = [...names].flatMap((name) => {
      const created = this.#chooseSuccessor(name);
      this.#advance(name);
      return created ?? [];
    });
    if (!this.#claimsAreStale && fresh.length === 0) return;
    this.#claimsAreStale = false;
    const claimed = this.#owner.claimFiles(this.#all().map(({ model }) => model));
    for (const deployment of fresh) if (!this.#owner.skips(deployment.model.name)) deployment.prepare(claimed);
    this.#follow(claimed);
    // A model that replaces another in one edit is refused room while the old one drains.
    if (this.#hasLetGo) void claimed.then(() => this.#noteRoom());
    this.#hasLetGo = false;
  }

  #noteRoom(): void {
    for (const deployment of this.#all()) deployment.noteRoom();
  }

  /** Settles when nothing is being prepared or retired. */
  async settled(): Promise<void> {
    await Promise.all(this.#all().map(({ prepared }) => prepared));
    while (this.#work.size > 0) await Promise.all(this.#work);
  }

  async close(): Promise<void> {
    this.#closed = true;
    await Promise.all(this.#all().map((deployment) => deployment.close()));
    await this.settled();
  }

  #all(): Deployment[] {
    return [...this.#shown.values(), ...this.#successors.values(), ...this.#leaving];
  }

  /** Returns the successor if it is a new one. */
  #chooseSuccessor(name: string): Deployment | undefined {
    const [wanted, shown, successor] = [this.#wanted.get(name), this.#shown.get(name), this.#successors.get(name)];
    const suited = wanted && [shown, successor].find((deployment) => deployment?.suits(wanted));
    if (successor && successor !== suited) {
      this.#successors.delete(name);
      this.#discard(successor);
    }
    if (wanted) suited?.adjust(wanted);
    if (suited || !wanted) return undefined;
    const created = this.#owner.create(wanted);
    this.#successors.set(name, created);
    return created;
  }

  #advance(name: string): void {
    const [shown, successor] = [this.#shown.get(name), this.#successors.get(name)];
    if (!successor && this.#wanted.has(name)) return;
    // Those that are on their way out still count towards what a host may report.
    if (!shown && (!successor || this.#shown.size >= MAX_MODELS_PER_HOST)) return;
    if (shown?.lane && !shown.closed) {
      // Settings that cannot be prepared cost no service. A name that passes between owner and admin does not wait.
      const sameHands = (successor?.origin === "assigned") === (shown.origin === "assigned");
      if (successor && !successor.lane && !shown.retiring && sameHands) return;
      if (shown.model.engine !== "external") {
        const begun = shown.retiring !== undefined;
        shown.markRetiring(successor ? "replaced" : "removed");
        if (!begun) this.#follow(shown.retire());
        return;
      }
    }
    this.#successors.delete(name);
    if (successor) this.#shown.set(name, successor);
    else this.#shown.delete(name);
    if (shown) successor?.succeed(shown);
    this.#owner.onSwap(name, shown, successor);
    if (shown) this.#discard(shown);
  }

  #discard(deployment: Deployment): void {
    this.#leaving.add(deployment);
    this.#follow(
      deployment.retire().then(() => {
        this.#leaving.delete(deployment);
        this.#claimsAreStale = true;
        this.#hasLetGo = true;
      }),
    );
  }

  #follow(work: Promise<void>): void {
    const followed = work.then(() => {
      this.#reconcile();
      this.#work.delete(followed);
    });
    this.#work.add(followed);
  }
}
