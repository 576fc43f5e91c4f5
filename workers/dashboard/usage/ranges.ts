import { keepPreviousData, type UseQueryResult, useQuery } from "@tanstack/react-query";
import type { UsageReply } from "../../../schema/usage.ts";
import { admin, type Query, withQuery } from "../api/call.ts";
import { edgeNow } from "../parts/now.tsx";
import { oneOf, useUrlState } from "../parts/url-state.ts";

const INTERVAL_MS = { minute: 60_000, hour: 3_600_000, day: 86_400_000 };

export const RANGES = {
  "15m": { interval: "minute", buckets: 15 },
  "1h": { interval: "minute", buckets: 60 },
  "24h": { interval: "hour", buckets: 24 },
  "7d": { interval: "day", buckets: 7 },
  "30d": { interval: "day", buckets: 30 },
  "90d": { interval: "day", buckets: 90 },
} as const;
export type RangeName = keyof typeof RANGES;

export const RANGE_OPTIONS = Object.keys(RANGES).map((name) => [name, name] as const);

/** The range ends with the bucket that is being filled. */
export function startOf(range: RangeName): string {
  const { interval, buckets } = RANGES[range];
  const stepMs = INTERVAL_MS[interval];
  return new Date((Math.floor(edgeNow() / stepMs) - buckets + 1) * stepMs).toISOString();
}

/** The start of every bucket, with the empty ones that the reply leaves out. */
export function bucketsOf({ from, to }: UsageReply, interval: keyof typeof INTERVAL_MS): number[] {
  const stepMs = INTERVAL_MS[interval];
  return Array.from(
    { length: Math.ceil((Date.parse(to) - Date.parse(from)) / stepMs) },
    (_, index) => Date.parse(from) + index * stepMs,
  );
}

/** A reply with what was asked, since the last one stays on show while the next loads. */
export type Usage = UsageReply & { range: RangeName; query: Query };

export function useUsage(range: RangeName, query: Query): UseQueryResult<Usage> {
  return useQuery({
    queryKey: ["requests", "usage", range, query],
    queryFn: async () => ({
      ...(await admin<UsageReply>("GET", withQuery("/usage", { from: startOf(range), ...query }))),
      range,
      query,
    }),
    placeholderData: keepPreviousData,
    // The range moves on, even when no request ends.
    refetchInterval: INTERVAL_MS.minute,
  });
}

/** The range in the URL, or else `usual`. If the shortest holds as much, as on a new fleet, it fills the chart better. */
export function useRange(usual: RangeName, scope?: string): RangeName {
  const [{ range }] = useUrlState();
  const requestsIn = async (name: RangeName): Promise<number> => {
    const query = { from: startOf(name), interval: RANGES[name].interval, scope };
    return (await admin<UsageReply>("GET", withQuery("/usage", query))).total.requests;
  };
  const fitting = useQuery({
    queryKey: ["none", "fitting range", usual, scope],
    // In this order, a request that ends between the two calls cannot pass for an old one.
    queryFn: async () => ((await requestsIn(usual)) <= (await requestsIn("15m")) ? "15m" : usual),
    enabled: range === undefined,
  });
  return oneOf(RANGES, range, fitting.data ?? usual);
}
