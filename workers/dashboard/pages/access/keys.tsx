import { useNavigate } from "@tanstack/react-router";
import { Plus } from "lucide-react";
import type { ReactNode } from "react";
import type { KeyItem } from "../../../../schema/access.ts";
import { admin } from "../../api/call.ts";
import { useKeys, useNames } from "../../api/lists.ts";
import { Button } from "../../parts/button.tsx";
import { Segments } from "../../parts/choices.tsx";
import { Card, Status } from "../../parts/layout.tsx";
import { Menu } from "../../parts/menu.tsx";
import { edgeNow } from "../../parts/now.tsx";
import { confirmFirst, openDialog } from "../../parts/open-dialog.tsx";
import { Empty, Loaded } from "../../parts/states.tsx";
import { byId, type Column, Table } from "../../parts/table.tsx";
import { useUrlState } from "../../parts/url-state.ts";
import { day, moment, UNKNOWN } from "../../text/format.ts";
import { KeyForm, RotateForm } from "./key-form.tsx";
import { LimitTags } from "./limit-fields.tsx";

const SHOWN = [
  ["", "Current"],
  ["revoked", "Revoked"],
] as const;

export function Keys(): ReactNode {
  const keys = useKeys();
  const nameOf = useNames();
  const [{ show }, setUrl] = useUrlState();
  const revoked = show === "revoked";
  const columns: Column<KeyItem>[] = [
    { head: "Name", cell: ({ name }) => <span className="named">{name}</span> },
    { head: "Key", from: "tablet", cell: ({ hint }) => <code className="muted">{hint}</code> },
    { head: "Team", from: "tablet", cell: ({ team_id }) => nameOf("team", team_id) },
    { head: "Owner", from: "desktop", cell: ({ user_id }) => (user_id ? nameOf("user", user_id) : UNKNOWN) },
    { head: "Models", from: "desktop", cell: ({ models }) => models?.join(", ") ?? <span className="muted">All</span> },
    { head: "Limits", kind: "prose", from: "desktop", cell: ({ limits }) => <LimitTags limits={limits} /> },
    { head: "Status", cell: (key) => <KeyStatus item={key} /> },
    { head: "Actions", kind: "actions", cell: (key) => <KeyActions item={key} /> },
  ];
  const actions = (
    <>
      <Segments
        label="Show"
        value={revoked ? "revoked" : ""}
        options={SHOWN}
        onChange={(chosen) => setUrl({ show: chosen })}
      />
      <Button look="primary" icon={Plus} onClick={() => openDialog("New key", <KeyForm />)}>
        New key
      </Button>
    </>
  );
  return (
    <Card title="API keys" actions={actions}>
      <Loaded query={keys}>
        {(all) => {
          const shown = all.filter(({ revoked_at }) => (revoked_at !== null) === revoked);
          if (shown.length > 0) return <Table label="API keys" columns={columns} items={shown} keyOf={byId} />;
          if (revoked)
            return (
              <Empty title="No key has been revoked">
                A revoked key stays listed here, so that its usage keeps its name.
              </Empty>
            );
          return <Empty title="No keys yet">Make one for each app, so that each has its own limits and usage.</Empty>;
        }}
      </Loaded>
    </Card>
  );
}

function KeyStatus({ item: { revoked_at, expires_at, overlap_until } }: { item: KeyItem }): ReactNode {
  const isPast = (at: string): boolean => Date.parse(at) <= edgeNow();
  if (revoked_at) return <Status tone="off">Revoked {day(revoked_at)}</Status>;
  if (expires_at && isPast(expires_at)) return <Status tone="warn">Expired {day(expires_at)}</Status>;
  if (overlap_until && !isPast(overlap_until))
    return <Status tone="good">Old secret works until {moment(overlap_until)}</Status>;
  return <Status tone="good">{expires_at ? `Until ${day(expires_at)}` : "Active"}</Status>;
}

function KeyActions({ item }: { item: KeyItem }): ReactNode {
  const navigate = useNavigate();
  const current = item.revoked_at === null;
  const revoke = (): void =>
    confirmFirst({
      title: `Revoke ${item.name}?`,
      consequence: "Whatever uses this key stops working within 5 seconds. This cannot be undone.",
      verb: "Revoke",
      action: () => admin("DELETE", `/keys/${item.id}`),
    });
  return (
    <Menu
      label={`More for ${item.name}`}
      items={[
        { label: "Requests", run: () => navigate({ to: "/requests", search: { key: item.id } }) },
        current && { label: "Edit", run: () => openDialog(`Edit ${item.name}`, <KeyForm item={item} />) },
        current && { label: "Rotate", run: () => openDialog(`Rotate ${item.name}`, <RotateForm item={item} />) },
        current && { label: "Revoke", danger: true, run: revoke },
      ]}
    />
  );
}
