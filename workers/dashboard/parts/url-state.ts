import { useNavigate, useSearch } from "@tanstack/react-router";
import { useCallback } from "react";

export type UrlState = Partial<Record<string, string>>;

/** The query string as state. A blank value removes its name. */
export function useUrlState(): [UrlState, (changes: UrlState) => void] {
  const state: UrlState = useSearch({ strict: false });
  const navigate = useNavigate();
  const change = useCallback(
    (changes: UrlState) =>
      void navigate({
        to: ".",
        search: (old: UrlState) => ({ ...old, ...changes }),
        replace: true,
        resetScroll: false,
      }),
    [navigate],
  );
  return [state, change];
}

/** The entry of `choices` that the URL names, or the fallback if it names none of them. */
export function oneOf<Key extends string>(
  choices: Record<Key, unknown>,
  asked: string | undefined,
  fallback: NoInfer<Key>,
): Key {
  return asked !== undefined && Object.hasOwn(choices, asked) ? (asked as Key) : fallback;
}
