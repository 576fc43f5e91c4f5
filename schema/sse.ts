export const EVENT_STREAM = "text/event-stream";

/** No blank line follows it: some clients take a comment and a blank line for an empty event, and fail on it. */
export const KEEP_ALIVE_COMMENT = ": keep-alive\n";
export const KEEP_ALIVE_MS = 5000;

export function dataEvent(data: string): string {
  return `data: ${data}\n\n`;
}
