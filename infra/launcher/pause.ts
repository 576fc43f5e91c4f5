import type { Socket } from "node:net";
import { createInterface } from "node:readline";
import { z } from "zod";
import { Failure } from "../../schema/failure.ts";
import { parseObject } from "../../schema/json.ts";

// How a backup holds a running edge still. It asks over the data folder's lock, which only the edge's own user can
// open, and the pause lasts as long as its connection. So a backup that is killed cannot leave the edge stopped.

/** Well under the time for which a host's session outlasts its connection. */
export const MAX_PAUSE_MS = 10_000;

const secretFiles = z.record(z.string(), z.string());
/** The secrets that the edge runs with, by the name of the file that would hold each. */
export type SecretFiles = z.infer<typeof secretFiles>;

export interface Pausable {
  pause(): void;
  resume(): void;
}

/** Returns the handler of connections to the lock. A rival edge connects too, but says nothing. */
export function grantPauses(edge: Pausable, secrets: SecretFiles): (visitor: Socket) => void {
  let holders = 0;
  return (visitor) => {
    let timer = setTimeout(() => visitor.destroy(), MAX_PAUSE_MS);
    visitor.once("close", () => clearTimeout(timer));
    visitor.once("data", () => {
      clearTimeout(timer);
      timer = setTimeout(() => visitor.destroy(), MAX_PAUSE_MS);
      if (holders++ === 0) edge.pause();
      visitor.once("close", () => --holders === 0 && edge.resume());
      visitor.write(`${JSON.stringify(secrets)}\n`);
    });
  };
}

/** Resolves once the edge is paused. Destroying the socket resumes it. */
export async function requestPause(socket: Socket): Promise<SecretFiles> {
  socket.setTimeout(MAX_PAUSE_MS, () => socket.destroy()).write("pause\n");
  const line = await new Promise<string>((resolve) => {
    socket.once("close", () => resolve(""));
    createInterface({ input: socket })
      .once("line", resolve)
      .on("error", () => resolve(""));
  });
  const { data } = secretFiles.safeParse(parseObject(line));
  if (data) return data;
  throw new Failure("The running edge did not pause. It may be starting, or an older version. Try again, or stop it.");
}
