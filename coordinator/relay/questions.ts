import type { Answer, Question } from "../../schema/host-care.ts";
import { ProtocolError } from "../../schema/tunnel/protocol.ts";

const MAX_OPEN = 32;
const ANSWER_WAIT_MS = 30_000;

/** What the agent has been asked, and has not yet answered. */
export class Questions {
  readonly #send: (id: number, question: Question) => void;
  readonly #open = new Map<number, { type: Question["type"]; settle(answer: Answer | null): void }>();
  #lastId = 0;

  constructor(send: (id: number, question: Question) => void) {
    this.#send = send;
  }

  /** Null if no answer comes in time. */
  async ask(question: Question): Promise<Answer | null> {
    if (this.#open.size >= MAX_OPEN) {
      return { type: "error", code: "busy", message: "The host has too many questions open. Ask again in a moment." };
    }
    const id = ++this.#lastId;
    return new Promise((resolve) => {
      const settle = (answer: Answer | null): void => {
        clearTimeout(timer);
        this.#open.delete(id);
        resolve(answer);
      };
      const timer = setTimeout(() => settle(null), ANSWER_WAIT_MS);
      this.#open.set(id, { type: question.type, settle });
      this.#send(id, question);
    });
  }

  hear(id: number, answer: Answer): void {
    const asked = this.#open.get(id);
    if (asked && answer.type !== asked.type && answer.type !== "error")
      throw new ProtocolError("answer of a wrong type");
    asked?.settle(answer);
  }

  close(): void {
    for (const { settle } of this.#open.values()) settle(null);
  }
}
