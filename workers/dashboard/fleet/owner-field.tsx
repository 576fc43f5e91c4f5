import type { ReactNode } from "react";
import { useUsers } from "../api/lists.ts";
import { SelectField } from "../parts/fields.tsx";

export function OwnerField({ current }: { current?: string | null }): ReactNode {
  const owners = useUsers().data?.filter(({ id, role }) => role !== "member" || id === current) ?? [];
  return (
    <SelectField
      name="owner_id"
      label="Owner"
      options={[["", "Nobody"], ...owners.map(({ id, name }) => [id, name] as const)]}
      defaultValue={current ?? ""}
    />
  );
}
