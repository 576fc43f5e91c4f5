import { Plus } from "lucide-react";
import type { ReactNode } from "react";
import type { InvitationItem, NewInvitation, Role, UserItem } from "../../../../schema/access.ts";
import { admin } from "../../api/call.ts";
import { useNames, useUsers } from "../../api/lists.ts";
import { useAction, useList } from "../../api/queries.ts";
import { Button } from "../../parts/button.tsx";
import { optionsOf } from "../../parts/choices.tsx";
import { ShownOnce } from "../../parts/copyable.tsx";
import { SelectField, TextField } from "../../parts/fields.tsx";
import { Form } from "../../parts/form.tsx";
import type { FormValues } from "../../parts/form-values.ts";
import { Card } from "../../parts/layout.tsx";
import { Menu } from "../../parts/menu.tsx";
import { Ago } from "../../parts/now.tsx";
import { confirmFirst, openDialog } from "../../parts/open-dialog.tsx";
import { Empty, Loaded } from "../../parts/states.tsx";
import { byId, type Column, Table } from "../../parts/table.tsx";
import { moment, words } from "../../text/format.ts";
import { TeamChecks } from "./team-checks.tsx";

const ROLES = optionsOf<Role>(["member", "host_owner", "admin"]);
const ROLE_HINT = "A member has their own keys and usage. A host owner also has their own hosts.";
const KINDS = { setup: "First admin", invite: "Invitation", reset: "New password" };

const INVITATION_COLUMNS: Column<InvitationItem>[] = [
  { head: "For", cell: ({ email }) => <span className="named">{email ?? "Whoever holds it"}</span> },
  { head: "Kind", cell: ({ kind }) => KINDS[kind] },
  { head: "Role", from: "tablet", cell: ({ role }) => words(role) },
  { head: "Expires", from: "tablet", cell: ({ expires_at }) => moment(expires_at) },
  { head: "Actions", kind: "actions", cell: ({ id }) => <Button onClick={() => withdraw(id)}>Withdraw</Button> },
];

export function People(): ReactNode {
  const nameOf = useNames();
  const invitations = useList<InvitationItem>("settings", "/invitations");
  const columns: Column<UserItem>[] = [
    {
      head: "Name",
      cell: ({ name, disabled }) => (
        <span className="named">
          <span className="clip">{name}</span> {disabled && <span className="tag">Disabled</span>}
        </span>
      ),
    },
    { head: "Email", from: "tablet", cell: ({ email }) => <span className="muted">{email}</span> },
    { head: "Role", cell: ({ role }) => words(role) },
    { head: "Teams", from: "desktop", cell: ({ team_ids }) => team_ids.map((id) => nameOf("team", id)).join(", ") },
    {
      head: "Signs in by",
      from: "desktop",
      cell: (user) => [user.has_password && "Password", user.has_oidc && "Single sign-on"].filter(Boolean).join(", "),
    },
    {
      head: "Last sign-in",
      kind: "number",
      from: "tablet",
      cell: ({ signed_in_at }) => (signed_in_at ? <Ago at={signed_in_at} /> : "Never"),
    },
    { head: "Actions", kind: "actions", cell: (user) => <PersonActions user={user} /> },
  ];
  return (
    <>
      <Card
        title="People"
        actions={
          <Button look="primary" icon={Plus} onClick={() => openDialog("Invite someone", <InviteForm />)}>
            Invite
          </Button>
        }
      >
        <Loaded query={useUsers()}>
          {(users) =>
            users.length > 0 ? (
              <Table label="People" columns={columns} items={users} keyOf={byId} />
            ) : (
              <Empty title="Nobody has an account yet">
                Invite yourself as an admin, so that the admin key can be put away.
              </Empty>
            )
          }
        </Loaded>
      </Card>
      {invitations.data?.length !== 0 && (
        <Card title="Open links">
          <Loaded query={invitations}>
            {(items) => <Table label="Open links" columns={INVITATION_COLUMNS} items={items} keyOf={byId} />}
          </Loaded>
        </Card>
      )}
    </>
  );
}

function withdraw(id: string): void {
  confirmFirst({
    title: "Withdraw this link?",
    consequence: "It stops working at once.",
    verb: "Withdraw",
    action: () => admin("DELETE", `/invitations/${id}`),
  });
}

function showLink({ email, path, expires_at }: NewInvitation): void {
  openDialog(
    `The link for ${email}`,
    <ShownOnce label="Link" text={location.origin + path}>
      Laneway sends no email, so pass it on yourself. It works once, until {moment(expires_at)}.
    </ShownOnce>,
  );
}

function PersonActions({ user }: { user: UserItem }): ReactNode {
  const [pending, act] = useAction();
  const path = `/users/${user.id}`;
  const disable = (): void =>
    confirmFirst({
      title: `Disable ${user.name}?`,
      consequence: "They are signed out, and their keys stop working, until they are enabled again.",
      verb: "Disable",
      action: () => admin("PATCH", path, { disabled: true }),
    });
  const remove = (): void =>
    confirmFirst({
      title: `Delete ${user.name}?`,
      consequence: "They are signed out, and their keys are revoked. This cannot be undone.",
      verb: "Delete",
      action: () => admin("DELETE", path),
    });
  return (
    <Menu
      label={`More for ${user.name}`}
      pending={pending}
      items={[
        { label: "Edit", run: () => openDialog(`Edit ${user.name}`, <PersonForm user={user} />) },
        {
          label: "Link for a new password",
          run: () => act(() => admin<NewInvitation>("POST", `${path}/reset`, {}).then(showLink)),
        },
        user.disabled
          ? { label: "Enable", run: () => act(() => admin("PATCH", path, { disabled: false })) }
          : { label: "Disable", run: disable },
        { label: "Delete", danger: true, run: remove },
      ]}
    />
  );
}

function standingOf(values: FormValues): { role: string; team_ids: string[] } {
  return { role: values.text("role"), team_ids: values.all("team_ids") };
}

function InviteForm(): ReactNode {
  return (
    <Form
      submit="Make the link"
      action={(values) =>
        admin<NewInvitation>("POST", "/invitations", { email: values.text("email"), ...standingOf(values) }).then(
          showLink,
        )
      }
    >
      <TextField name="email" label="Email" type="email" required />
      <SelectField name="role" label="Role" hint={ROLE_HINT} options={ROLES} />
      <TeamChecks name="team_ids" label="Teams" />
    </Form>
  );
}

function PersonForm({ user }: { user: UserItem }): ReactNode {
  return (
    <Form
      submit="Save"
      action={(values) => admin("PATCH", `/users/${user.id}`, { name: values.text("name"), ...standingOf(values) })}
    >
      <TextField name="name" label="Name" required defaultValue={user.name} />
      <SelectField name="role" label="Role" hint={ROLE_HINT} options={ROLES} defaultValue={user.role} />
      <TeamChecks name="team_ids" label="Teams" hint="Leaving a team revokes their keys in it." ids={user.team_ids} />
    </Form>
  );
}
