import type { ReactNode } from "react";
import { namedOptions, useTeams } from "../../api/lists.ts";
import { ChecksField } from "../../parts/fields.tsx";

interface TeamChecksProps {
  name: string;
  label: string;
  hint?: string;
  ids?: string[];
}

export function TeamChecks({ ids = ["team_default"], ...field }: TeamChecksProps): ReactNode {
  // Until their names come, the ids stand in for them, or saving would take the person out of every team.
  const teams = useTeams().data ?? ids.map((id) => ({ id, name: id }));
  return <ChecksField {...field} options={namedOptions(teams)} defaultValue={ids} />;
}
