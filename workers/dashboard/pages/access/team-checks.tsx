import type { ReactNode } from "react";
import { namedOptions, useTeams } from "../../api/lists.ts";
import { ChecksField } from "../../parts/fields.tsx";

export function TeamChecks({
  name,
  label,
  ids = ["team_default"],
}: {
  name: string;
  label: string;
  ids?: string[];
}): ReactNode {
  // Until their names come, the ids stand in for them, or saving would take the person out of every team.
  const teams = useTeams().data ?? ids.map((id) => ({ id, name: id }));
  return <ChecksField name={name} label={label} options={namedOptions(teams)} defaultValue={ids} />;
}
