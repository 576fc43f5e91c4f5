/** Moving gives up a place in a queue on the word of a stale view, so the wait must be this much worse. */
const MOVE_RATIO = 2;
const MOVE_MS = 500;

/** The edge asks this of a queue's whole wait, and the coordinator of what is left of one request's. */
export function isWorthMoving(waitMs: number, alternativeWaitMs: number): boolean {
  return waitMs > alternativeWaitMs * MOVE_RATIO + MOVE_MS;
}

/** The alternative's wait at which exactly those requests move that have more than `waitMs` to go. */
export function movesThoseAbove(waitMs: number): number {
  return Math.max(0, (waitMs - MOVE_MS) / MOVE_RATIO);
}
