export const HELLO_HEADER = "x-laneway-hello";

/** What an agent says of itself as it dials. */
export interface Hello {
  /** Drawn as the agent starts, so that a restart or a second agent can be told from a reconnection. */
  process: number;
  /** Counts that process's tries, so that one which was held up on the way cannot displace a later one. */
  dial: number;
  /** The session that it can resume, or 0. */
  session: number;
}

export function helloText({ process, dial, session }: Hello): string {
  return `${process}.${dial}.${session}`;
}

/** Without a hello, an agent is a new process each time. */
export function readHello(text: string | null): Hello {
  const [, process, dial = 0, session = 0] = /^(\d{1,10})\.(\d{1,15})\.(\d{1,10})$/.exec(text ?? "") ?? [];
  return { process: process ? Number(process) : randomId(), dial: Number(dial), session: Number(session) };
}

/** 32 bits, and never 0. */
export function randomId(): number {
  return crypto.getRandomValues(new Uint32Array(1))[0] || 1;
}
