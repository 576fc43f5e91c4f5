import { useEffect, useRef, useState } from "react";
import { edgeNow } from "../../parts/now.tsx";
import { type ChatBody, type Reply, streamChat } from "./stream-chat.ts";

export interface Turn {
  id: number;
  /** What was sent, with the turns before it. */
  body: ChatBody;
  startedAtMs: number;
  reply: Reply;
  state: "open" | "done" | "stopped" | "failed";
  error?: string;
}

export interface Conversation {
  turns: Turn[];
  busy: boolean;
  ask(body: ChatBody, keyId: string): void;
  stop(): void;
  clear(): void;
}

let lastId = 0;

export function useConversation(): Conversation {
  const [turns, setTurns] = useState<Turn[]>([]);
  const running = useRef<AbortController>(null);
  // Leaving the page hangs up, so that the engine stops too.
  useEffect(() => () => running.current?.abort(), []);

  async function ask(body: ChatBody, keyId: string): Promise<void> {
    const id = ++lastId;
    const hangUp = new AbortController();
    running.current = hangUp;
    const update = (changes: Partial<Turn>): void =>
      setTurns((all) => all.map((turn) => (turn.id === id ? { ...turn, ...changes } : turn)));
    setTurns((all) => [
      ...all,
      { id, body, startedAtMs: edgeNow(), reply: { content: "", reasoning: "" }, state: "open" },
    ]);
    try {
      await streamChat(body, keyId, hangUp.signal, (reply) => update({ reply }));
      update({ state: "done" });
    } catch (error) {
      update(hangUp.signal.aborted ? { state: "stopped" } : { state: "failed", error: (error as Error).message });
      hangUp.abort();
    }
  }

  const stop = (): void => running.current?.abort();
  const clear = (): void => {
    stop();
    setTurns([]);
  };
  return { turns, busy: turns.at(-1)?.state === "open", ask, stop, clear };
}

/** A turn that got no answer is left out, since chat templates want the roles to alternate. */
export function messagesOf(turns: Turn[]): ChatBody["messages"] {
  return turns
    .filter(({ reply }) => reply.content !== "")
    .flatMap(({ body, reply }) => [...body.messages.slice(-1), { role: "assistant", content: reply.content }]);
}
