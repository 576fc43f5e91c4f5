import { keepPreviousData, QueryCache, QueryClient, type UseQueryResult, useQuery } from "@tanstack/react-query";
import { useState } from "react";
import type { Page } from "../../../schema/admin.ts";
import type { Stale } from "../../../schema/live.ts";
import { toast } from "../parts/toasts.tsx";
import { admin, type Query, Refusal, withQuery } from "./call.ts";

const PAGE_SIZE = 1000;
const MAX_PAGES = 10;

/** What makes a reply out of date. The live socket names all but the last two. */
export type Topic = Stale | "session" | "none";

export const queryClient = new QueryClient({
  queryCache: new QueryCache({
    onError: (error) => void (error instanceof Refusal && error.status === 401 && refreshTopics(["session"])),
  }),
  // A failure shows at once, and the socket's return fetches everything again. The edge may well be on a network
  // that the browser takes for none.
  defaultOptions: { queries: { retry: false, networkMode: "always" } },
});

/** After a change of our own. A fetch that is under way may be from before it. */
export function refreshAll(): void {
  void queryClient.invalidateQueries();
}

/** Lets a fetch that is under way finish, or a slow one would be begun again every second and never end. */
export function refreshTopics(topics: readonly Topic[]): void {
  // A hidden page fetches everything again when it is next looked at.
  if (topics.length === 0 || document.hidden) return;
  const queries = queryClient.getQueryCache().findAll({
    predicate: ({ queryKey: [topic] }) =>
      topics.includes(topic as Topic) || (topics.includes("settings") && (topic === "models" || topic === "session")),
  });
  for (const query of queries) {
    const refresh = (): void =>
      void queryClient.invalidateQueries({ queryKey: query.queryKey, exact: true }, { cancelRefetch: false });
    if (query.state.fetchStatus === "fetching") query.promise?.then(refresh, refresh);
    else refresh();
  }
}

interface ReadOptions {
  enabled?: boolean;
  everyMs?: number;
  /** Shows the last path's reply while this one's loads. */
  keepLast?: boolean;
}

export function useRead<Reply>(topic: Topic, path: string, options: ReadOptions = {}): UseQueryResult<Reply> {
  return useQuery<Reply>({
    queryKey: [topic, path],
    queryFn: () => admin<Reply>("GET", path),
    enabled: options.enabled,
    refetchInterval: options.everyMs,
    placeholderData: options.keepLast ? keepPreviousData : undefined,
  });
}

/** A whole list, over its pages. */
export function useList<Item>(
  topic: Topic,
  path: string,
  options: Omit<ReadOptions, "keepLast"> & { query?: Query } = {},
): UseQueryResult<Item[]> {
  const { query = {}, enabled, everyMs } = options;
  return useQuery({
    queryKey: [topic, path, query],
    queryFn: () => readAll<Item>(path, query),
    enabled,
    refetchInterval: everyMs,
  });
}

async function readAll<Item>(path: string, query: Query): Promise<Item[]> {
  const items: Item[] = [];
  let cursor: string | null = null;
  for (let pages = 0; pages < MAX_PAGES; pages++) {
    const page: Page<Item> = await admin("GET", withQuery(path, { ...query, limit: PAGE_SIZE, cursor }));
    items.push(...page.data);
    cursor = page.next_cursor;
    if (cursor === null) return items;
  }
  throw new Error(`There are over ${PAGE_SIZE * MAX_PAGES} of these, which is too many to show. Use the API's pages.`);
}

/** For a change that has no form: it shows as pending, and a refusal shows as a toast. */
export function useAction(): [pending: boolean, act: (action: () => Promise<unknown>) => void] {
  const [pending, setPending] = useState(false);
  const act = (action: () => Promise<unknown>): void => {
    setPending(true);
    action()
      .then(refreshAll, (error: Error) => toast(error.message, { failed: true }))
      .finally(() => setPending(false));
  };
  return [pending, act];
}
