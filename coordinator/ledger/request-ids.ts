// A request's id begins with the time at which it came, so the ids' index serves for times too.

const PREFIX = "req_";
const TIME_DIGITS = 12;

export function arrivalOf(id: string): number {
  return Number.parseInt(id.slice(PREFIX.length, PREFIX.length + TIME_DIGITS), 16);
}

/** Sorts after the id of every request that came before `at`, and before all others. */
export function firstIdAt(at: number): string {
  return PREFIX + Math.max(0, at).toString(16).padStart(TIME_DIGITS, "0");
}
