/** A failure whose message tells a person what happened and what to do. It is shown as it is, with no stack. */
export class Failure extends Error {}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}
