import { useNavigate } from "@tanstack/react-router";
import { Plus } from "lucide-react";
import type { ReactNode } from "react";
import type { TeamItem } from "../../../../schema/access.ts";
import { admin } from "../../api/call.ts";
import { namedOptions, useTeams, useUsers } from "../../api/lists.ts";
import { useMe } from "../../api/session.ts";
import { Button } from "../../parts/button.tsx";
import { CheckField, ChecksField, TextField } from "../../parts/fields.tsx";
import { Form } from "../../parts/form.tsx";
import type { FormValues } from "../../parts/form-values.ts";
import { Card } from "../../parts/layout.tsx";
import { Menu } from "../../parts/menu.tsx";
import { confirmFirst, openDialog } from "../../parts/open-dialog.tsx";
import { Empty, Loaded } from "../../parts/states.tsx";
import { byId, byName, type Column, Table } from "../../parts/table.tsx";
import { LimitFields, LimitTags, limitsOf } from "./limit-fields.tsx";

const COLUMNS: Column<TeamItem>[] = [
  { head: "Team", cell: ({ name }) => <span className="named">{name}</span> },
  {
    head: "Members",
    from: "tablet",
    cell: ({ members }) => members.map(byName).join(", ") || <span className="muted">None</span>,
  },
  { head: "Limits", kind: "prose", cell: ({ limits }) => <LimitTags limits={limits} /> },
  {
    head: "Prompts and replies",
    from: "tablet",
    cell: ({ keep_content }) => (keep_content ? "Kept" : <span className="muted">Not kept</span>),
  },
  { head: "Actions", kind: "actions", cell: (team) => <TeamActions team={team} /> },
];

export function Teams(): ReactNode {
  const isAdmin = useMe().role === "admin";
  return (
    <Card
      title="Teams"
      actions={
        isAdmin && (
          <Button look="primary" icon={Plus} onClick={() => openDialog("New team", <TeamForm />)}>
            New team
          </Button>
        )
      }
    >
      <Loaded query={useTeams()}>
        {(teams) =>
          teams.length > 0 ? (
            <Table label="Teams" columns={COLUMNS} items={teams} keyOf={byId} />
          ) : (
            <Empty title="You are in no team">Every key belongs to one, so ask an admin to add you.</Empty>
          )
        }
      </Loaded>
    </Card>
  );
}

function TeamActions({ team }: { team: TeamItem }): ReactNode {
  const isAdmin = useMe().role === "admin";
  const navigate = useNavigate();
  const remove = (): void =>
    confirmFirst({
      title: `Delete the team ${team.name}?`,
      consequence: "Its members leave it. Its keys must be revoked first.",
      verb: "Delete",
      action: () => admin("DELETE", `/teams/${team.id}`),
    });
  return (
    <Menu
      label={`More for ${team.name}`}
      items={[
        { label: "Usage", run: () => navigate({ to: "/usage", search: { team: team.id, by: "model" } }) },
        isAdmin && { label: "Edit", run: () => openDialog(`Edit ${team.name}`, <TeamForm team={team} />) },
        isAdmin && team.id !== "team_default" && { label: "Delete", danger: true, run: remove },
      ]}
    />
  );
}

function TeamForm({ team }: { team?: TeamItem }): ReactNode {
  const save = (values: FormValues): Promise<unknown> =>
    admin(team ? "PATCH" : "POST", team ? `/teams/${team.id}` : "/teams", {
      name: values.text("name"),
      limits: limitsOf(values),
      keep_content: values.checked("keep_content"),
      member_ids: values.all("member_ids"),
    });
  return (
    <Loaded query={useUsers()}>
      {(users) => (
        <Form submit={team ? "Save" : "Create team"} action={save}>
          <TextField name="name" label="Name" required defaultValue={team?.name} />
          <CheckField
            name="keep_content"
            label="Keep prompts and replies in the request log"
            defaultChecked={team?.keep_content}
          />
          <LimitFields limits={team?.limits} />
          {users.length > 0 && (
            <ChecksField
              name="member_ids"
              label="Members"
              hint="Taking someone out revokes their keys in this team."
              options={namedOptions(users)}
              defaultValue={team?.members.map(byId)}
            />
          )}
        </Form>
      )}
    </Loaded>
  );
}
