import { coordinatorOf, inferenceRequest, RETRY_HEADER, type Ticket } from "../../coordinator/index.ts";
import { ApiError } from "../../schema/api-error.ts";
import type { EdgeContext } from "../env.ts";
import type { Candidate } from "./fleet-view.ts";

export interface Job extends Omit<Ticket, "provider"> {
  body: Uint8Array;
}

/** Offers a request to each candidate in turn. If none takes it, the answer is the best candidate's refusal. */
export async function forward(c: EdgeContext, candidates: readonly Candidate[], job: Job): Promise<Response> {
  const { signal } = c.req.raw;
  const deadline = Date.now() + job.plan.maxWaitMs;
  let refusal: Response | undefined;
  for (const { provider } of candidates) {
    const plan = { ...job.plan, maxWaitMs: Math.max(1, deadline - Date.now()) };
    const response = await offer(
      c,
      { provider: { id: provider.id, name: provider.name }, plan, open: job.open },
      job.body,
    );
    if (!response.headers.has(RETRY_HEADER)) {
      void refusal?.body?.cancel();
      return response;
    }
    if (refusal) void response.body?.cancel();
    refusal ??= response;
    if (signal.aborted || Date.now() >= deadline) break;
  }
  const answer = new Response(refusal?.body, refusal);
  answer.headers.delete(RETRY_HEADER);
  answer.headers.set("x-request-id", c.get("requestId"));
  return answer;
}

async function offer(c: EdgeContext, ticket: Ticket, body: Uint8Array): Promise<Response> {
  const { signal } = c.req.raw;
  const { id, name } = ticket.provider;
  // The signal is known to get lost on its way to a Durable Object on some runtimes.
  signal.addEventListener("abort", () => {
    c.executionCtx.waitUntil(
      coordinatorOf(c.env, id)
        .cancel(c.get("requestId"))
        .catch(() => {}),
    );
  });
  try {
    return await coordinatorOf(c.env, id).fetch(inferenceRequest(ticket, body, signal));
  } catch (error) {
    if (!signal.aborted) console.error(`The coordinator of ${id} failed: ${error}`);
    const message = `The coordinator of the host "${name}" was restarted or is overloaded. Try again.`;
    return new ApiError(503, "coordinator_failed", message, { retryAfterMs: 1000 }).toResponse({ [RETRY_HEADER]: "1" });
  }
}
