import type { Answer, Question, ReceivedIntent } from "../../schema/host-care.ts";
import type { HostReport, Inventory, LaneCommand } from "../../schema/host-report.ts";
import { Channel } from "../../schema/tunnel/channel.ts";
import { FrameType, jsonFrame, type Message, readJson } from "../../schema/tunnel/frames.ts";
import { type AgentMessage, type CoordinatorMessage, coordinatorMessage } from "../../schema/tunnel/messages.ts";
import { ProtocolError } from "../../schema/tunnel/protocol.ts";
import { MIB } from "../../schema/units.ts";
import type { Receipts } from "../relay/receipts.ts";
import { Relay } from "../relay/relay.ts";
import type { RelayContext } from "../relay/relayed-request.ts";

/** Room for the windows of 4,096 streams. */
const MAX_UNACKNOWLEDGED_BYTES = 512 * MIB;
const MAX_OPEN_QUESTIONS = 64;
const BUSY: Answer = { type: "error", code: "busy", message: "The host has too many questions open. Ask again." };

/** All that an edge can reach of a host. Its values may change, so they are read at each use. */
export interface Served extends Pick<RelayContext, "mediaOrigins" | "admit"> {
  readonly name: string;
  readonly labels: Record<string, string>;
  inventory(): Inventory;
  command(command: LaneCommand): void;
  /** Never rejects. */
  answer(question: Question): Promise<Answer>;
  intend(intent: ReceivedIntent): void;
}

/** What an agent shares with one memory of its coordinator, over any number of sockets. Its requests end with it. */
export class Session {
  readonly channel: Channel;
  readonly #served: Served;
  readonly #receipts: Receipts;
  readonly #relay: Relay;
  #synced = false;
  #openQuestions = 0;

  constructor(id: number, served: Served, receipts: Receipts) {
    this.channel = new Channel(id, setImmediate, MAX_UNACKNOWLEDGED_BYTES);
    this.#served = served;
    this.#receipts = receipts;
    this.#relay = new Relay({
      get mediaOrigins() {
        return served.mediaOrigins;
      },
      receipts,
      admit: (model, signal) => served.admit(model, signal),
      send: (frame) => this.channel.push(frame),
    });
  }

  get synced(): boolean {
    return this.#synced;
  }

  get idle(): boolean {
    return this.#relay.idle && this.channel.flushed;
  }

  /** Throws a ProtocolError on anything that a sound coordinator would not send. */
  receive(message: Message): void {
    for (const frame of this.channel.receive(message)) {
      const control = frame.type === FrameType.control ? readJson(frame, coordinatorMessage) : null;
      if (this.#synced === (control?.type === "sync")) throw new ProtocolError("a session opens with one sync");
      if (control) this.#hear(control);
      else this.#relay.take(frame);
    }
  }

  /** Before the `sync` there is no need: the inventory will say it all. */
  report(report: HostReport): void {
    if (this.#synced) this.#tell({ type: "report", report });
  }

  attach(send: (message: Uint8Array) => void): void {
    this.#relay.linkBack();
    this.channel.attach(send);
  }

  pause(): void {
    this.channel.detach();
    this.#relay.linkLost();
  }

  end(): void {
    this.channel.detach();
    this.#relay.close();
  }

  #hear(message: CoordinatorMessage): void {
    if (message.type === "sync") this.#sync();
    else if (message.type === "command") this.#served.command(message.command);
    else if (message.type === "intent") this.#served.intend(message.intent);
    else if (message.type === "question") void this.#answer(message.id, message.question);
    else for (const id of message.ids) this.#receipts.release(id);
  }

  #sync(): void {
    this.#tell({ type: "inventory", labels: this.#served.labels, inventory: this.#served.inventory() });
    this.#synced = true;
    for (const receipt of this.#receipts.all()) this.#tell({ type: "receipt", receipt });
  }

  async #answer(id: number, question: Question): Promise<void> {
    const answer = ++this.#openQuestions > MAX_OPEN_QUESTIONS ? BUSY : await this.#served.answer(question);
    this.#openQuestions -= 1;
    this.#tell({ type: "answer", id, answer });
  }

  #tell(message: AgentMessage): void {
    this.channel.push(jsonFrame(FrameType.control, 0, message));
  }
}
