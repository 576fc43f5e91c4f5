import { Failure } from "../../schema/failure.ts";
import type { Instance } from "../engines/engine.ts";
import type { Admission } from "./admission.ts";
import { HeldRequests } from "./held-requests.ts";
import { Lane, type LaneContext } from "./lane.ts";

const UNREACHABLE = "its server does not answer";

/** A lane on a server that someone else runs. It is ready, or failed until the server answers again. */
export class ExternalLane extends Lane {
  readonly #server: Instance;
  readonly #held = new HeldRequests();
  #outage: AbortController | null = null;
  #asking = false;

  constructor(context: LaneContext, server: Instance) {
    super(context, "ready");
    this.#server = server;
    // The owner hears of a wrong address now, and not from the first client.
    void server.health().then((health) => {
      if (health === null && this.state === "ready" && !this.busy && this.traffic.completed === 0) this.#lose();
    });
  }

  command(): void {
    this.context.onState(false);
  }

  /** A request for a failed lane has the server asked at once, so that none is refused after it is back. */
  admit(signal: AbortSignal): Admission | Promise<Admission> {
    if (this.state !== "failed") return this.#grant();
    const held = this.#held.hold(signal);
    if (!this.#asking) void this.#ask();
    return held;
  }

  async close(): Promise<void> {
    this.#outage?.abort();
    this.enter("stopped");
    await this.#server.stop();
  }

  #grant(): Admission {
    if (this.state !== "ready") throw new Failure(`${this.context.model.name} is not available: ${UNREACHABLE}.`);
    return this.grant(this.#server.endpoint, (result) => {
      if (result === "unreachable" && this.state === "ready") this.#lose();
    });
  }

  async #ask(): Promise<void> {
    this.#asking = true;
    if (await this.#server.health()) this.#recover();
    this.#asking = false;
    this.#held.settle(() => this.#grant());
  }

  #lose(): void {
    const { model, reporter } = this.context;
    reporter.warn(`The server of ${model.name} does not answer; check that it runs, and its url.`);
    this.enterFailed(new Failure(UNREACHABLE));
    this.context.onState(false);
    this.#outage = new AbortController();
    this.#server.ready(this.#outage.signal).then(
      () => this.#recover(),
      () => {},
    );
  }

  #recover(): void {
    if (this.state !== "failed") return;
    this.#outage?.abort();
    this.context.reporter.info(`The server of ${this.context.model.name} answers again.`);
    this.enter("ready");
    this.context.onState(false);
  }
}
