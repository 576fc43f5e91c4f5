import type { ReactNode } from "react";
import { duration, moment } from "../text/format.ts";
import { Store, useStore, useStorePart } from "./store.ts";

let edgeAheadMs = 0;
const now = new Store(Date.now());
setInterval(() => now.set(edgeNow()), 1000);

export function setEdgeTime(at: string): void {
  edgeAheadMs = Date.parse(at) - Date.now();
}

/** By the edge's clock, which stamped every time that the page shows. The browser's may be minutes off. */
export function edgeNow(): number {
  return Date.now() + edgeAheadMs;
}

/** Ticks once a second. */
export function useNow(): number {
  return useStore(now);
}

export function Ago({ at }: { at: string }): ReactNode {
  const text = useStorePart(now, (nowMs) => {
    const elapsedS = Math.floor((nowMs - Date.parse(at)) / 1000);
    return elapsedS < 10 ? "just now" : `${duration(elapsedS * 1000)} ago`;
  });
  return (
    <time dateTime={at} title={moment(at)}>
      {text}
    </time>
  );
}
