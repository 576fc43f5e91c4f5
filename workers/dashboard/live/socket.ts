import {
  type FollowedLane,
  LIVE_PATH,
  LIVE_SILENCE_MS,
  LiveClose,
  type LiveMessage,
  type PageMessage,
} from "../../../schema/live.ts";
import { apply } from "../../../schema/patch.ts";
import { refreshAll, refreshTopics } from "../api/queries.ts";
import { setEdgeTime } from "../parts/now.tsx";
import { lastLog, link, providers } from "./fleet.ts";

const FIRST_RETRY_MS = 300;
const LAST_RETRY_MS = 5000;

let socket: WebSocket | null = null;
/** Waits for the next try, or for the next message. */
let timer = 0;
let failures = 0;
let following: { lane: FollowedLane; after?: number } | null = null;

/** Keeps the socket open until the returned function is called. */
export function stayLive(): () => void {
  const hurry = (): void => {
    if (!socket && !document.hidden) connect();
  };
  addEventListener("online", hurry);
  document.addEventListener("visibilitychange", hurry);
  connect();
  return () => {
    removeEventListener("online", hurry);
    document.removeEventListener("visibilitychange", hurry);
    hangUp();
    providers.set(null);
    link.set("connecting");
  };
}

export function connect(): void {
  hangUp();
  socket = new WebSocket(location.origin.replace(/^http/, "ws") + LIVE_PATH);
  socket.onmessage = ({ data }) => receive(JSON.parse(data));
  socket.onclose = ({ code }) => lose(code);
  awaitMessage();
}

/** Its lines arrive in `lastLog`. */
export function follow(lane: FollowedLane | null): void {
  following = lane && { lane };
  send({ type: "follow", lane });
}

function receive(message: LiveMessage): void {
  awaitMessage();
  send({ type: "ack", seq: message.seq });
  setEdgeTime(message.at);
  if (message.type === "snapshot") {
    if (link.value !== "connecting") refreshAll();
    failures = 0;
    providers.set(message.providers);
    link.set("live");
    if (following) send({ type: "follow", ...following });
    return;
  }
  const { log } = message;
  if (message.providers) providers.set(apply(providers.value, message.providers));
  refreshTopics([...(message.stale ?? []), ...(message.events ? (["events"] as const) : [])]);
  if (log && log.provider_id === following?.lane.provider_id && log.model === following.lane.model) {
    if ("cursor" in log) following.after = log.cursor;
    lastLog.set(log);
  }
}

function lose(code?: number): void {
  hangUp();
  link.set(code === LiveClose.tooMany ? "displaced" : "lost");
  if (code === LiveClose.tooMany) return;
  // A browser does not say why an upgrade was refused, and it may be that the session has ended.
  refreshTopics(["session"]);
  const delayMs = Math.min(FIRST_RETRY_MS * 2 ** failures++, LAST_RETRY_MS);
  timer = setTimeout(connect, delayMs * (0.5 + Math.random() / 2));
}

function awaitMessage(): void {
  clearTimeout(timer);
  timer = setTimeout(() => lose(), LIVE_SILENCE_MS);
}

function hangUp(): void {
  clearTimeout(timer);
  if (!socket) return;
  socket.onmessage = null;
  socket.onclose = null;
  socket.close();
  socket = null;
}

function send(message: PageMessage): void {
  if (socket?.readyState === WebSocket.OPEN) socket.send(JSON.stringify(message));
}
