import { messageOf } from "../../schema/failure.ts";
import type { Answer } from "../../schema/host-care.ts";
import { log } from "../../schema/log.ts";
import { type Bindings, cloudCoordinatorOf, coordinatorOf, fleetOf } from "../bindings.ts";
import type { StoredProvider } from "../catalogue/stored-provider.ts";
import type { FleetCursor } from "../fleet/fleet.ts";
import { Board } from "./board.ts";
import { type Marks, noNews, readNews } from "./news.ts";
import type { News, Viewer } from "./viewer.ts";

/** A frame waits this long for hosts and the database. What comes later goes in the next. */
const GATHER_MS = 200;
const NOT_FOUND: Answer = { type: "error", code: "not_found", message: "No host has that id." };

/** Gathers what changed, and shows it to the viewers. It lives only as long as there are some. */
export class Broadcast {
  readonly #bindings: Bindings;
  readonly #board = new Board();
  #cursor: FleetCursor | null = null;
  #marks: Marks | null = null;
  #unshown: News | null = null;
  #reading = false;
  #begun = false;

  constructor(bindings: Bindings) {
    this.#bindings = bindings;
  }

  /** Before the first frame there is nothing to show, and that frame brings the snapshot. */
  greet(viewer: Viewer): void {
    if (this.#begun) viewer.greet(this.#board.view(viewer.scope), Date.now());
  }

  /** Throws if the fleet view does not answer. Nothing is sent then, not even a heartbeat, so pages know. */
  async frame(viewers: ReadonlyMap<unknown, Viewer>): Promise<void> {
    const reading = this.#readNews();
    const changes = await fleetOf(this.#bindings).changes(this.#cursor);
    this.#cursor = changes.cursor;
    this.#board.take(changes);
    const asking = this.#board.due(Date.now()).map((provider) => this.#ask(provider).catch(() => {}));
    const tailing = [...viewers.values()].map((viewer) => this.#tail(viewer));
    await Promise.race([Promise.all([reading, ...asking, ...tailing]), scheduler.wait(GATHER_MS)]);

    // No await from here on: a snapshot between the advance and the updates would get this frame's patch twice.
    const news = this.#unshown ?? noNews();
    this.#unshown = null;
    if (this.#board.advance()) news.stale.push("models");
    this.#begun = true;
    const now = Date.now();
    for (const viewer of viewers.values()) viewer.show(this.#board.view(viewer.scope), news, now);
  }

  async #readNews(): Promise<void> {
    if (this.#reading || this.#unshown) return;
    this.#reading = true;
    try {
      const { marks, news } = await readNews(this.#bindings.DB, this.#marks);
      // Pages that had their snapshot before the tables' ends were known may have missed anything.
      if (!this.#marks && this.#begun) news.stale.push("events", "requests", "settings");
      this.#marks = marks;
      this.#unshown = news;
    } catch (error) {
      log("warn", "the live socket could not read the database", { error: messageOf(error) });
    }
    this.#reading = false;
  }

  async #ask({ id, kind }: StoredProvider): Promise<void> {
    if (kind === "cloud") this.#board.cloudSaid(id, await cloudCoordinatorOf(this.#bindings, id).status());
    else this.#board.heard(id, (await coordinatorOf(this.#bindings, id).pulse()) ?? 0);
  }

  async #tail({ tail, scope }: Viewer): Promise<void> {
    if (!tail || !this.#begun) return;
    const { provider_id: id, model } = tail.lane;
    await tail.poll(async (after) => {
      if (this.#board.view(scope).providers[id]?.kind !== "host") return NOT_FOUND;
      return await coordinatorOf(this.#bindings, id).ask({ type: "logs", model, after });
    });
  }
}
