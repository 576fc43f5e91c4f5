import { Fleet, HELLO } from "../../harness/fleet.ts";
import { descendantsOf } from "../../harness/process-tree.ts";
import { STEERING_PREFIX } from "../../stand-ins/engine/script.ts";
import { type ExternalEngine, startExternalEngine } from "../../stand-ins/external-engine.ts";
import type { Target } from "../load.ts";

export const CHAT = "/v1/chat/completions";
export const ROUNDS = 3;

export const chatBody = (fields: object = {}) => JSON.stringify({ model: "instant", messages: HELLO, ...fields });

/** Streams of 200 tokens at 50 a second. One is whole only with its last token, which shows that it was steered. */
export const streamLoad = (clients: number, tokens = 200) => ({
  ...{ path: CHAT, mark: ` t${tokens - 1}"`, clients },
  body: chatBody({ stream: true, user: STEERING_PREFIX + JSON.stringify({ tokens, token_ms: 20 }) }),
});

export const targetOf = (url: string, key: string): Target => ({
  origin: new URL(url).origin,
  headers: { "content-type": "application/json", authorization: `Bearer ${key}` },
});

export async function newKey(fleet: Fleet, fields: object = {}): Promise<Target> {
  return targetOf(fleet.edge.url, (await fleet.admin("POST", "/keys", { name: "bench", ...fields })).key);
}

export interface Rig {
  fleet: Fleet;
  engine: ExternalEngine;
  agentPid: number;
  workerdPid: number;
  /** With an ordinary key. */
  laneway: Target;
}

/** An edge, and one host whose external server is an instant stand-in. */
export async function withRig<T>(work: (rig: Rig) => Promise<T>, edgeEnv: NodeJS.ProcessEnv = {}): Promise<T> {
  const engine = await startExternalEngine({ logging: false });
  const fleet = new Fleet(edgeEnv);
  try {
    await fleet.start();
    const agent = await fleet.addHost({
      name: "bench",
      models: [{ name: "instant", url: engine.url, parallel: 2048 }],
    });
    const workerdPid = descendantsOf(fleet.edge.pid).find(({ command }) => command.includes("workerd serve"))!.pid;
    return await work({ fleet, engine, agentPid: agent.pid, workerdPid, laneway: await newKey(fleet) });
  } finally {
    await Promise.all([fleet.stop(), engine.stop()]);
  }
}
