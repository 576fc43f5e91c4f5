import type { UseQueryResult } from "@tanstack/react-query";
import { useMemo } from "react";
import type { KeyItem, TeamItem, UserItem } from "../../../schema/access.ts";
import type { ModelItem, PolicyItem } from "../../../schema/admin.ts";
import type { Dimension } from "../../../schema/usage.ts";
import { words } from "../text/format.ts";
import { useList } from "./queries.ts";
import { useMe } from "./session.ts";

// The lists that several pages need.

export function useKeys(): UseQueryResult<KeyItem[]> {
  return useList("settings", "/keys");
}

export function useTeams(): UseQueryResult<TeamItem[]> {
  return useList("settings", "/teams");
}

export function useModels(): UseQueryResult<ModelItem[]> {
  return useList("models", "/models");
}

/** Only an admin gets any. */
export function useUsers(): UseQueryResult<UserItem[]> {
  return useList("settings", "/users", { enabled: useMe().role === "admin" });
}

/** Only an admin gets any. */
export function usePolicies(): UseQueryResult<PolicyItem[]> {
  return useList("settings", "/policies", { enabled: useMe().role === "admin" });
}

export function namedOptions(items: { id: string; name: string }[] = []): (readonly [string, string])[] {
  return items.map(({ id, name }) => [id, name]);
}

export type NameOf = (dimension: Dimension, id: string | null | undefined) => string;

/** Records hold ids. One whose owner is gone, or is not this person's to see, stays an id. */
export function useNames(): NameOf {
  const keys = useKeys().data;
  const teams = useTeams().data;
  const users = useUsers().data;
  return useMemo(() => {
    const members = teams?.flatMap((team) => team.members);
    const names = new Map([
      ["admin", "Admin key"],
      ...[keys, teams, members, users].flatMap((list) => namedOptions(list)),
    ]);
    return (dimension, id) => {
      if (!id) return `No ${dimension === "user" ? "person" : dimension}`;
      if (dimension === "outcome") return id === "ok" ? "OK" : words(id);
      return dimension === "model" || dimension === "provider" ? id : (names.get(id) ?? id);
    };
  }, [keys, teams, users]);
}
