import type { RecordDraft } from "../schema/request-record.ts";
import { HELLO_HEADER } from "../schema/tunnel/hello.ts";
import type { OpenMessage } from "../schema/tunnel/messages.ts";
import type { PlannedRequest } from "./planner/contract.ts";

// How the edge calls a coordinator. It uses fetch, not RPC, because only fetch tells of a client that hangs up.

const TICKET_HEADER = "x-laneway-ticket";
export const COORDINATOR_URL = "https://coordinator/";

/**
 * Marks a failure from before the reply's first byte that is not the client's fault, so another provider may try. Such
 * a failure is not logged by its provider. When a host is outbid, the value is its expected wait in ms.
 */
export const RETRY_HEADER = "x-laneway-retry";
/** As that header's value: the host may be back in a moment, so it is worth another try if no other answers. */
export const AGAIN = "again";
/** Marks a stream that, if it breaks, ends without a word. The edge then finds it with `Coordinator.collect`. */
export const HANDOVER_HEADER = "x-laneway-handover";

export interface Identity {
  id: string;
  name: string;
}

/** All that a coordinator needs to know of a request, so that it never parses a body. */
export interface Ticket {
  provider: Identity;
  /** Null for a token count, of which the planner never hears: it runs at once beside a ready lane's work, or not at all. */
  plan: Omit<PlannedRequest, "id" | "model"> | null;
  open: OpenMessage;
  /** Null for a request of Laneway's own, which is not logged. */
  draft: RecordDraft | null;
  /** Another deployment could take it, so it is not to wait for a host that is away. */
  hasAlternative?: boolean;
}

/** Not a Request, which `fetch` would only copy. */
export function inferenceInit(ticket: Ticket, body: Uint8Array, signal: AbortSignal): RequestInit {
  return { method: "POST", headers: { [TICKET_HEADER]: pack(ticket) }, body, signal };
}

export function connectRequest(identity: Identity, ofAgent: Headers): Request {
  const hello = ofAgent.get(HELLO_HEADER) ?? "";
  const headers = { upgrade: "websocket", [TICKET_HEADER]: pack(identity), [HELLO_HEADER]: hello };
  return new Request(COORDINATOR_URL, { headers });
}

/** JSON, all in ASCII. */
export function packed(request: Request): string {
  return request.headers.get(TICKET_HEADER) ?? "";
}

export function unpack<T extends Ticket | Identity>(request: Request): T {
  return JSON.parse(packed(request)) as T;
}

function pack(value: Ticket | Identity): string {
  return JSON.stringify(value).replace(/[^ -~]/g, (unit) => `\\u${unit.charCodeAt(0).toString(16).padStart(4, "0")}`);
}
