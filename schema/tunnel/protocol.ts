import { upgradeLine } from "../install.ts";
import { MIB } from "../units.ts";

export const PROTOCOL_VERSION = 2;
export const PROTOCOL_HEADER = "x-laneway-protocol";
export const JOIN_PATH = "/agent/v1/join";
export const TUNNEL_PATH = "/agent/v1/tunnel";

/** The largest request body, at the edge and at the agent. */
export const MAX_REQUEST_BYTES = 32 * MIB;
/** Some releases of the Workers runtime close a hibernating socket on a message of 1 MiB. */
export const MAX_MESSAGE_BYTES = MIB - 1024;
/** The most that one `body` or `data` frame carries. */
export const MAX_CHUNK_BYTES = 64 * 1024;

// A sender may start a frame while fewer bytes than its window are unacknowledged.
export const REQUEST_WINDOW_BYTES = 512 * 1024;
export const REPLY_WINDOW_BYTES = 64 * 1024;

// Text messages that the runtime answers without waking the coordinator.
export const PING = "ping";
export const PONG = "pong";
export const PING_INTERVAL_MS = 2000;
/** After this much silence the agent dials again, and the coordinator takes the host to be away. */
export const SILENCE_LIMIT_MS = 6000;
/** How long after its last word a host may resume its session: an outage of 20 s, and time to notice and to dial. */
export const GRACE_MS = 30_000;

export const CloseCode = {
  violation: 4000,
  silent: 4001,
  /** Another agent connected with the same credential. */
  replaced: 4002,
  removed: 4003,
  /** The agent is stopping, so nobody need wait for it. */
  leaving: 4004,
} as const;

/** What to tell an agent that speaks another version. */
export function protocolMismatch(version: number, edgeUrl: string): string {
  const versions = `The agent speaks protocol ${version}, and the edge ${PROTOCOL_VERSION}.`;
  const get = `the edge's own build: ${upgradeLine(edgeUrl)}`;
  return version > PROTOCOL_VERSION
    ? `${versions} Upgrade the edge, or give this host ${get}`
    : `${versions} Upgrade the agent to ${get}`;
}

/** The peer broke the protocol. The connection is closed, and nothing else is harmed. */
export class ProtocolError extends Error {}
