import { z } from "zod";
import type { Choice, Route, RouteRequest } from "../../coordinator/index.ts";
import { type JsonObject, stringifyExact } from "../../schema/json.ts";
import { MAX_REQUEST_BYTES } from "../../schema/tunnel/protocol.ts";
import type { EdgeContext } from "../env.ts";
import { parseBody, readBody } from "../http/body.ts";
import { cachedRouting, freshRouting } from "./fleet-view.ts";
import { callHost } from "./offer.ts";
import { estimateChatTokens } from "./prompt-traits.ts";
import { limitsOf, readRouteRequest, routeError } from "./route-request.ts";

const MAX_HOSTS_ASKED = 2;
const MAX_WAIT_MS = 5000;
const MAX_REPLY_BYTES = 64 * 1024;

const counted = z.object({ input_tokens: z.int().min(0).max(1e9) });

export interface TokenCount {
  tokens: number;
  estimated: boolean;
}

/** Counts a chat's prompt with the model's own tokenizer if a lane is ready, and estimates it otherwise. */
export async function countTokens(c: EdgeContext, chatFields: JsonObject): Promise<TokenCount> {
  const asked = readRouteRequest("/chat/completions", chatFields, limitsOf(c.get("caller")));
  // Clients count in order to learn whether a prompt fits, so its length must rule nothing out.
  const hosts = await readyHosts(c, { ...asked, needs: [], promptTokens: 0, maxTokens: null });
  const body = hosts.length > 0 ? new TextEncoder().encode(stringifyExact(chatFields)) : null;
  for (const host of hosts) {
    const tokens = body && body.length <= MAX_REQUEST_BYTES ? await askHost(c, host, body).catch(() => null) : null;
    if (tokens !== null) return { tokens, estimated: false };
  }
  return { tokens: estimateChatTokens(chatFields), estimated: true };
}

async function readyHosts(c: EdgeContext, request: RouteRequest): Promise<Choice[]> {
  const cached = loadedAmong((await cachedRouting(c)).router.route(request, Date.now()));
  if (cached.length > 0) return cached;
  // A lane that has just answered this client may not be in the cached view yet.
  const route = (await freshRouting(c.env)).router.route(request, Date.now());
  if (route.error && route.error.status < 500 && route.error.status !== 429) throw routeError(route.error);
  return loadedAmong(route);
}

/** Of the model that would answer. The view may be stale, so each coordinator checks its lane again. */
function loadedAmong({ choices, decision }: Route): Choice[] {
  const model = choices[0]?.model;
  const warm = decision.candidates.filter((each) => each.model === model && each.tier === "warm");
  return choices
    .filter((choice) => choice.model === model && choice.provider.kind === "host")
    .filter(({ provider }) => warm.some((each) => each.provider === provider.name))
    .slice(0, MAX_HOSTS_ASKED);
}

/** Rejects if the host gives no count. */
async function askHost(c: EdgeContext, { model, provider }: Choice, body: Uint8Array): Promise<number> {
  const headers = { "x-request-id": `${c.get("requestId")}-count` };
  const open = { model, route: "/count_tokens", body_bytes: body.length, headers } as const;
  const signal = AbortSignal.any([c.req.raw.signal, AbortSignal.timeout(MAX_WAIT_MS)]);
  const response = await callHost(c, { provider, plan: null, open, draft: null }, body, signal);
  return counted.parse(parseBody(await readBody(response, MAX_REPLY_BYTES))).input_tokens;
}
