import { setTimeout as delay } from "node:timers/promises";
import { Agent, request } from "undici";
import { messageOf } from "../../schema/failure.ts";
import { numberedText } from "../stand-ins/engine/chunks.ts";
import { CHAT, DIALECTS, type Dialect } from "./dialects.ts";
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
  /** Whether a host had begun to answer it. */
  begun: boolean;
  tokens: number;
  startedMs: number;
  endedMs: number;
}

/** A flood's requests are slow and state a short wait, so that the fleet cannot serve them all in time. */
const FLOOD: Dialect = {
  ...CHAT,
  body: (max) => ({ ...CHAT.body(max), stand_in: { tokens: REPLY_TOKENS, token_ms: 60 } }),
};
const FLOOD_HEADERS = { "x-laneway-max-wait": "3" };

// An idle connection is dropped long before workerd would, or a slow client could send on one that is closing.
const dispatcher = new Agent({ headersTimeout: HUNG_MS, bodyTimeout: HUNG_MS, keepAliveTimeout: 500 });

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
export async function sendOne(world: World, dice: Dice, floods: boolean): Promise<Result> {
  const dialect = floods ? FLOOD : dice.oneOf(DIALECTS);
  const tokens = dice.between(1, REPLY_TOKENS);
  const habit = dialect.streams
    ? dice.oneOf([..."prompt ".repeat(18).trim().split(" "), "slow", "hangs up"])
    : "prompt";
  const headers = {
    "content-type": "application/json",
    authorization: `Bearer ${dice.oneOf(world.keys)}`,
    ...(floods && FLOOD_HEADERS),
  };
  const body = JSON.stringify({ model: dice.oneOf(MODELS), ...dialect.body(tokens) });
  const signal = AbortSignal.timeout(HUNG_MS);
  const startedMs = Date.now();
  let id: string | undefined;
  let begun = false;
  const result = (end: Result["end"], detail: string): Result => ({
    end,
    detail,
    id,
    begun,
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
    begun = response.statusCode === 200 && "x-laneway-provider" in response.headers;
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
