import { type Choice, coordinatorOf, HANDOVER_HEADER, type Handover } from "../../coordinator/index.ts";
import { ApiError } from "../../schema/api-error.ts";
import { stringifyExact } from "../../schema/json.ts";
import { dataEvent, KEEP_ALIVE_COMMENT, KEEP_ALIVE_MS } from "../../schema/sse.ts";
import { MAX_REQUEST_BYTES } from "../../schema/tunnel/protocol.ts";
import type { EdgeContext } from "../env.ts";
import type { Trail } from "../ledger/account.ts";
import { fieldsWithDefaults } from "./default-parameters.ts";
import { cachedRouting } from "./fleet-view.ts";
import { Itinerary } from "./itinerary.ts";
import { type Job, Journey } from "./journey.ts";
import { KeptBodies } from "./kept-bodies.ts";
import type { Payload } from "./offer.ts";
import { restOf } from "./rest-of-answer.ts";
import { within } from "./within.ts";

/** A request that kills its engine must not go on to kill them all. */
const MAX_CONTINUATIONS = 3;
/** Long enough for another host to load the model. */
const MAX_WAIT_MS = 120_000;
const CUT = new ApiError(
  503,
  "coordinator_failed",
  "The host's coordinator was restarted before the reply was complete.",
);

const bodies = new KeptBodies();
const encoder = new TextEncoder();

/**
 * Lets another lane go on with a stream if it breaks. The edge does this, since it has the request and the router, and
 * a coordinator has neither. Each part goes through a native pipe, so no JavaScript runs for a chunk here either.
 */
export function withContinuation(c: EdgeContext, response: Response, job: Job, journey: Journey): Response {
  if (!response.headers.has(HANDOVER_HEADER) || !journey.last) return response;
  const { body, ...form } = journey.last.payload;
  const { payload: _, ...terms } = job;
  const { readable, writable } = new IdentityTransformStream();
  bodies.keep(job.id, body);
  const stream = new ContinuedStream(c, writable, { terms, form, choice: journey.last.choice, trail: journey.trail });
  // It fails only when the client has gone.
  c.executionCtx.waitUntil(stream.run(response).catch(() => writable.abort().catch(() => {})));
  const whole = new Response(readable, response);
  whole.headers.delete(HANDOVER_HEADER);
  return whole;
}

/** A job without its body, which is held only as long as there is room for it. */
interface Start {
  terms: Omit<Job, "payload">;
  form: Omit<Payload, "body">;
  choice: Choice;
  trail: Trail;
}

class ContinuedStream {
  readonly #c: EdgeContext;
  readonly #writable: WritableStream;
  readonly #start: Start;
  #choice: Choice;
  #text = "";
  #continuations = 0;

  constructor(c: EdgeContext, writable: WritableStream, start: Start) {
    this.#c = c;
    this.#writable = writable;
    this.#start = start;
    this.#choice = start.choice;
  }

  async run(first: Response): Promise<void> {
    try {
      for (let part: Response | null = first; part; ) part = await this.#pass(part);
      await this.#writable.close();
    } finally {
      bodies.forget(this.#start.terms.id);
    }
  }

  /** Returns the next part, if the stream broke and a lane goes on with it. */
  async #pass(part: Response): Promise<Response | null> {
    let handover: Handover | null;
    try {
      await part.body?.pipeTo(this.#writable, { preventClose: true, preventAbort: true });
      // A break ends in good order too: an abort might overtake bytes, and the answer would go on after a gap.
      handover = part.headers.has(HANDOVER_HEADER) ? await this.#collect().catch(() => this.#collect()) : null;
    } catch {
      await this.#write(`\n\n${dataEvent(JSON.stringify(CUT))}`);
      return null;
    }
    if (!handover) return null;
    const next = await this.#keptAlive(this.#continue(handover));
    if (!next) await this.#write(dataEvent(handover.event));
    return next;
  }

  async #collect(): Promise<Handover | null> {
    return coordinatorOf(this.#c.env, this.#choice.provider.id).collect(this.#start.terms.id);
  }

  async #continue(handover: Handover): Promise<Response | null> {
    const next = await this.#askForRest(handover).catch(() => null);
    if (next?.ok) return next;
    await this.#start.terms.account?.close(handover.status, handover.error, this.#start.trail);
    return null;
  }

  async #askForRest({ status, unfinished }: Handover): Promise<Response | null> {
    const { terms, form, trail } = this.#start;
    const original = bodies.get(terms.id);
    if (!original || !unfinished || ++this.#continuations > MAX_CONTINUATIONS) return null;
    const { model } = this.#choice;
    const routing = await cachedRouting(this.#c);
    const fields = fieldsWithDefaults(original, routing.catalogue.models.get(model)?.default_parameters ?? {});
    this.#text += unfinished.text;
    const rest = restOf(fields, { ...unfinished, text: this.#text });
    const body = rest && encoder.encode(stringifyExact(rest.fields));
    if (!rest || !body || body.length > MAX_REQUEST_BYTES) return null;

    const itinerary = new Itinerary(trail.attempts);
    itinerary.broke(this.#choice, status);
    // Its client has been admitted, so a long queue does not turn it away.
    const wait = { maxWaitMs: Math.min(terms.maxWaitMs, MAX_WAIT_MS), shedAboveMs: undefined };
    const job = { ...terms, ...wait, payload: { ...form, body }, rest: { model, begun: rest.begun } };
    const journey = new Journey(this.#c, routing, job, itinerary);
    const response = await journey.resume();
    this.#choice = journey.last?.choice ?? this.#choice;
    return response;
  }

  async #keptAlive(pending: Promise<Response | null>): Promise<Response | null> {
    const settled = pending.then(() => true);
    try {
      while (!(await within(settled, KEEP_ALIVE_MS))) await this.#write(KEEP_ALIVE_COMMENT);
    } catch (error) {
      await (await pending)?.body?.cancel();
      throw error;
    }
    return pending;
  }

  async #write(text: string): Promise<void> {
    const writer = this.#writable.getWriter();
    await writer.write(encoder.encode(text)).finally(() => writer.releaseLock());
  }
}
