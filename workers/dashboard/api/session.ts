import { type UseQueryResult, useQuery } from "@tanstack/react-query";
import { createContext, use } from "react";
import type { Me, SignInOptions } from "../../../schema/access.ts";
import { admin } from "./call.ts";
import { queryClient } from "./queries.ts";

const KEY = ["session"];

export const SignedIn = createContext<Me | null>(null);

export function useMe(): Me {
  const me = use(SignedIn);
  if (!me) throw new Error("This view is only for someone who is signed in.");
  return me;
}

/** Null when nobody is signed in. */
export function useSession(): UseQueryResult<Me | null> {
  return useQuery({ queryKey: KEY, queryFn: readSession, staleTime: 1000 });
}

export function setSession(me: Me | null): void {
  void queryClient.cancelQueries({ queryKey: KEY });
  forgetUnlessSame(me);
  queryClient.setQueryData(KEY, me);
}

async function readSession(): Promise<Me | null> {
  // Not /me, whose 401 a browser would log as an error on every first visit.
  const { me } = await admin<SignInOptions>("GET", "/sign-in");
  forgetUnlessSame(me);
  return me;
}

/** What one person fetched is never shown to the next. */
function forgetUnlessSame(me: Me | null): void {
  const last = queryClient.getQueryData<Me | null>(KEY);
  if (!last || (last.id === me?.id && last.role === me.role)) return;
  queryClient.removeQueries({ predicate: ({ queryKey }) => queryKey[0] !== KEY[0] });
}
