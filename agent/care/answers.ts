import { Failure, messageOf } from "../../schema/failure.ts";
import type { Answer, Question } from "../../schema/host-care.ts";
import { readLaneLog } from "../engines/log-file.ts";
import type { Lineup } from "../lanes/lineup.ts";
import { privateFolders, publicText } from "../lanes/public-text.ts";
import type { ModelStore } from "../models/model-store.ts";
import type { SetupContext } from "../setup-context.ts";
import type { Care } from "./care.ts";

/** Each question about files reads the whole cache's index. */
const MAX_OPEN_QUESTIONS = 8;

export interface AnswerContext extends SetupContext {
  dataDir: string;
  store: ModelStore;
  lineup: Lineup;
  care: Care;
}

/** Answers what admins ask of a host. A question names a model, never a file, and an answer shows no folder. */
export class Answers {
  readonly #context: AnswerContext;
  #open = 0;

  constructor(context: AnswerContext) {
    this.#context = context;
  }

  /** Never rejects. */
  async answer(question: Question): Promise<Answer> {
    if (question.type !== "logs" && this.#open >= MAX_OPEN_QUESTIONS) {
      return {
        type: "error",
        code: "busy",
        message: "The host is still answering other questions. Try again shortly.",
      };
    }
    this.#open++;
    try {
      return await this.#answer(question);
    } catch (error) {
      const message = publicText(messageOf(error), privateFolders(this.#context));
      return { type: "error", code: error instanceof Failure ? "not_allowed" : "failed", message };
    } finally {
      this.#open--;
    }
  }

  async #answer(question: Question): Promise<Answer> {
    const { store, care } = this.#context;
    if (question.type === "logs") return this.#logs(question.model, question.after);
    if (question.type === "files") return { type: "files", ...(await store.list()) };
    if (!question.request.preview && !care.config.allow_admin.models) {
      throw new Failure("This host lets no admin delete its files. Its owner can set allow_admin: { models: true }.");
    }
    return { type: "cleanup", ...(await store.cleanUp(question.request)) };
  }

  #logs(model: string, after: number | null): Answer {
    const { lineup, dataDir } = this.#context;
    const deployment = lineup.get(model);
    if (!deployment) return { type: "error", code: "not_found", message: `This host has no model named ${model}.` };
    const page = readLaneLog(dataDir, model, after);
    return { type: "logs", ...page, lines: page.lines.map((line) => deployment.publicText(line)) };
  }
}
