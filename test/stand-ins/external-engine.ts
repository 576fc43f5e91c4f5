import { fork } from "node:child_process";
import { once } from "node:events";
import type { ExternalRequest } from "./engine/external.ts";
import { COMPILE_CACHE, PROGRAM } from "./engine/program.ts";

export type { Steering } from "./engine/script.ts";
export type { ExternalRequest };

export interface ExternalEngine {
  /** Ends in `/v1`. */
  url: string;
  port: number;
  /** Every inference request so far, oldest first. */
  requests(): Promise<ExternalRequest[]>;
  stop(): Promise<void>;
}

/** An OpenAI-compatible server in a process of its own. Give the `port` of a stopped one to bring it back. */
export async function startExternalEngine({ logging = true, port = 0 } = {}): Promise<ExternalEngine> {
  const child = fork(PROGRAM, logging ? ["external"] : ["external", "--quiet"], {
    env: { PORT: String(port), NODE_COMPILE_CACHE: COMPILE_CACHE },
    execArgv: [],
  });
  const exited = once(child, "exit");
  const nextMessage = async () => {
    const died = exited.then(() => Promise.reject(new Error("The external stand-in has exited.")));
    const [message] = await Promise.race([once(child, "message"), died]);
    return message;
  };
  const boundPort: number = await nextMessage();
  // One question at a time: two would share a reply, and Node would keep the other for whoever asks next.
  let turn: Promise<unknown> = Promise.resolve();
  return {
    url: `http://127.0.0.1:${boundPort}/v1`,
    port: boundPort,
    requests() {
      const reply = turn.then(() => {
        child.send("requests", () => {});
        return nextMessage();
      });
      turn = reply.catch(() => {});
      return reply;
    },
    async stop() {
      child.kill("SIGKILL");
      await exited;
    },
  };
}
