import { setTimeout as delay } from "node:timers/promises";
import { Agent, request } from "undici";
import { messageOf } from "../../schema/failure.ts";
import { numberedText } from "../stand-ins/engine/chunks.ts";
import { DIALECTS, type Dialect } from "./dialects.ts";
import type { Dice } from "./dice.ts";
import { MODELS, REPLY_TOKENS, type World } from "./world.ts";

/** Longer than any wait that Laneway states, so a request that takes this long has hung. */
const HUNG_MS = 150_000;

export interface Result {
  /** `cut` is a connection that broke. `wrong` is what must never happen. */
  end: "complete" | "refused" | "error event" | "hung up" | "cut" | "wrong";
  detail: string;
  /** Unknown if no headers came. */
  id: string | undefined;
  tokens: number;
  startedMs: number;
  endedMs: number;
}

const dispatcher = new Agent({ headersTimeout: HUNG_MS, bodyTimeout: HUNG_MS });

function judge(
  dialect: Dialect,
  tokens: number,
  status: number,
  retryAfter: unknown,
  reply: string,
): [Result["end"], string] {
  if (status !== 200) {
    const { error } = JSON.parse(reply);
    const clear =
      (error?.message ?? error)?.length > 0 && (status === 502 || ([429, 503].includes(status) && retryAfter));
    return clear ? ["refused", `${status} ${error.message ?? error}`] : ["wrong", `status ${status}: ${reply}`];
  }
  const { text, finished, error } = dialect.read(reply);
  const whole = numberedText(tokens);
  if (finished && !error && text === whole) return ["complete", ""];
  if (!finished && error && whole.startsWith(text)) return ["error event", error];
  return ["wrong", `${dialect.name}, ${tokens} tokens: ${JSON.stringify({ finished, error, text })}`];
}

/** Sends one request, as a client that is prompt, slow or gone before the end, and judges the reply. */
export async function sendOne(world: World, dice: Dice): Promise<Result> {
  const dialect = dice.oneOf(DIALECTS);
  const tokens = dice.between(1, REPLY_TOKENS);
  const habit = dialect.streams
    ? dice.oneOf([..."prompt ".repeat(18).trim().split(" "), "slow", "hangs up"])
    : "prompt";
  const headers = { "content-type": "application/json", authorization: `Bearer ${dice.oneOf(world.keys)}` };
  const body = JSON.stringify({ model: dice.oneOf(MODELS), ...dialect.body(tokens) });
  const signal = AbortSignal.timeout(HUNG_MS);
  const startedMs = Date.now();
  let id: string | undefined;
  const result = (end: Result["end"], detail: string): Result => ({
    end,
    detail,
    id,
    tokens,
    startedMs,
    endedMs: Date.now(),
  });
  let reply = "";
  let response;
  try {
    response = await request(world.fleet.edge.url + dialect.path, {
      method: "POST",
      headers,
      body,
      dispatcher,
      signal,
    });
    id = response.headers["x-request-id"] as string | undefined;
    if (habit === "slow") await delay(dice.between(500, 3000));
    for await (const chunk of response.body) {
      reply += chunk;
      if (habit === "hangs up" && response.statusCode === 200) return result("hung up", "");
    }
  } catch (error) {
    return signal.aborted ? result("wrong", `hung after ${reply.slice(-200)}`) : result("cut", messageOf(error));
  }
  try {
    return result(...judge(dialect, tokens, response.statusCode, response.headers["retry-after"], reply));
  } catch (error) {
    return result("wrong", `${dialect.name} could not be read (${messageOf(error)}): ${reply.slice(-500)}`);
  }
}
