import { setTimeout as delay } from "node:timers/promises";
import type { LogPage } from "../../schema/host-care.ts";
import { printLine } from "./terminal-text.ts";

const FOLLOW_MS = 1000;

/** Prints a lane's last lines. To follow them, it goes on until nothing reads its output. */
export async function printLog(
  read: (after: number | null) => LogPage | Promise<LogPage>,
  follow = false,
): Promise<void> {
  let isRead = true;
  process.stdout.once("error", () => {
    isRead = false;
  });
  for (let after: number | null = null; isRead; ) {
    const page: LogPage = await read(after);
    if (page.gap) console.error("(Some lines were dropped before they could be read.)");
    if (after === null && page.lines.length === 0) console.error("(The engine has written nothing yet.)");
    for (const line of page.lines) printLine(line);
    after = page.cursor;
    if (page.more) continue;
    if (!follow) return;
    await delay(FOLLOW_MS);
  }
}
