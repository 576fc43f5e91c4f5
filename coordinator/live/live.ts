import { DurableObject } from "cloudflare:workers";
import type { Actor } from "../../schema/access.ts";
import { ApiError } from "../../schema/api-error.ts";
import { messageOf } from "../../schema/failure.ts";
import { LiveClose } from "../../schema/live.ts";
import { log } from "../../schema/log.ts";
import { recheck } from "../access/recheck.ts";
import type { Bindings } from "../bindings.ts";
import { Broadcast } from "./broadcast.ts";
import { Viewer } from "./viewer.ts";

const FRAME_MS = 1000;
/** Each alarm is an invocation with its own allowance of subrequests, and costs a write: so neither one nor each. */
const FRAMES_PER_ALARM = 6;
const RECHECK_EVERY_FRAMES = 3;
/** A session that cannot be checked, as when the database is away, is trusted for this long. */
const TRUST_MS = 30_000;
const MAX_SOCKETS = 128;
const KEPT_FOR_ADMINS = 32;
const MAX_SOCKETS_EACH = 16;
const NORMAL_CLOSURE = 1000;
const TRY_AGAIN_LATER = 1013;
const PASS_HEADER = "x-laneway-pass";

/** Who opened a socket. It rides on the socket, and so outlasts this object's memory. */
interface Pass {
  actor: Actor;
  proof: string;
}

interface Seat extends Pass {
  checkedAt: number;
}

export function liveRequest({ actor, proof }: Pass): Request {
  // An attachment is small, and a person's name and teams decide nothing here.
  const pass = encodeURIComponent(JSON.stringify({ actor: { ...actor, name: "", teamIds: [] }, proof }));
  return new Request("http://live/", { headers: { upgrade: "websocket", [PASS_HEADER]: pass } });
}

/** The dashboards' sockets. It asks for changes while one is open; nothing tells it of any, and with none it sleeps. */
export class Live extends DurableObject<Bindings> {
  readonly #viewers = new Map<WebSocket, Viewer>();
  readonly #seats = new WeakMap<Viewer, Seat>();
  #broadcast: Broadcast | null = null;

  constructor(state: DurableObjectState, bindings: Bindings) {
    super(state, bindings);
    for (const socket of state.getWebSockets()) {
      if (socket.readyState === WebSocket.OPEN) this.#seat(socket, socket.deserializeAttachment() as Pass);
    }
  }

  override async fetch(request: Request): Promise<Response> {
    const pass: Pass = JSON.parse(decodeURIComponent(request.headers.get(PASS_HEADER) ?? ""));
    const own = [...this.#viewers.values()].filter(({ actor }) => actor.id === pass.actor.id);
    if (own.length >= MAX_SOCKETS_EACH) own[0]?.close(LiveClose.tooMany, "a newer socket took its place");
    if (this.#viewers.size >= MAX_SOCKETS - (pass.actor.role === "admin" ? 0 : KEPT_FOR_ADMINS)) {
      const message = "Too many dashboards are open on this edge. Try again once one has closed.";
      return new ApiError(503, "too_many_sockets", message, { retryAfterMs: TRUST_MS }).toResponse();
    }
    const { 0: client, 1: server } = new WebSocketPair();
    this.ctx.acceptWebSocket(server);
    server.serializeAttachment(pass);
    const viewer = this.#seat(server, pass);
    if (this.#broadcast) this.#broadcast.greet(viewer);
    else await this.ctx.storage.setAlarm(Date.now());
    return new Response(null, { status: 101, webSocket: client });
  }

  override webSocketMessage(socket: WebSocket, message: string | ArrayBuffer): void {
    this.#viewers.get(socket)?.hear(message);
  }

  override webSocketClose(socket: WebSocket): void {
    this.#viewers.delete(socket);
    if (socket.readyState === WebSocket.CLOSING) socket.close(NORMAL_CLOSURE);
  }

  override webSocketError(socket: WebSocket): void {
    this.webSocketClose(socket);
  }

  override async alarm(): Promise<void> {
    for (let frame = 0; frame < FRAMES_PER_ALARM && this.#viewers.size > 0; frame++) {
      this.#broadcast ??= new Broadcast(this.env);
      if (frame % RECHECK_EVERY_FRAMES === 0) this.#recheck();
      await this.#broadcast.frame(this.#viewers).catch((error: unknown) => {
        log("warn", "the live socket could not read the fleet view", { error: messageOf(error) });
      });
      await scheduler.wait(FRAME_MS);
    }
    if (this.#viewers.size > 0) await this.ctx.storage.setAlarm(Date.now());
    else this.#broadcast = null;
  }

  #seat(socket: WebSocket, pass: Pass): Viewer {
    const viewer = new Viewer(pass.actor, {
      send: (text) => {
        if (socket.readyState === WebSocket.OPEN) socket.send(text);
      },
      close: (code, reason) => {
        this.#viewers.delete(socket);
        if (socket.readyState === WebSocket.OPEN) socket.close(code, reason);
      },
    });
    this.#viewers.set(socket, viewer);
    this.#seats.set(viewer, { ...pass, checkedAt: Date.now() });
    return viewer;
  }

  #recheck(): void {
    const checks = new Map<string, Promise<Actor | null>>();
    for (const viewer of this.#viewers.values()) {
      const seat = this.#seats.get(viewer);
      if (!seat) continue;
      if (Date.now() - seat.checkedAt > TRUST_MS) viewer.close(TRY_AGAIN_LATER, "the session could not be checked");
      const check = checks.get(seat.proof) ?? recheck(this.env, seat.proof);
      checks.set(seat.proof, check);
      check.then(
        (actor) => {
          if (actor?.role === seat.actor.role) seat.checkedAt = Date.now();
          else viewer.close(LiveClose.signedOut, "the session ended, or its role changed");
        },
        () => {},
      );
    }
  }
}
