import type { ReactNode } from "react";
import type { JoinTokenItem } from "../../../../schema/hosts.ts";
import { admin } from "../../api/call.ts";
import { useList } from "../../api/queries.ts";
import { useMe } from "../../api/session.ts";
import { OwnerField } from "../../fleet/owner-field.tsx";
import { Button } from "../../parts/button.tsx";
import { CheckField, Fields, LinesField, NumberField, SelectField } from "../../parts/fields.tsx";
import { Form } from "../../parts/form.tsx";
import type { FormValues } from "../../parts/form-values.ts";
import { Card, Tags } from "../../parts/layout.tsx";
import { edgeNow } from "../../parts/now.tsx";
import { confirmFirst } from "../../parts/open-dialog.tsx";
import { Empty, Loaded } from "../../parts/states.tsx";
import { byId, type Column, Table } from "../../parts/table.tsx";
import { count, moment } from "../../text/format.ts";

const LIFETIMES = [
  ["3600", "1 hour"],
  ["86400", "1 day"],
  ["604800", "7 days"],
  ["2592000", "30 days"],
] as const;

const COLUMNS: Column<JoinTokenItem>[] = [
  { head: "Made", cell: ({ created_at }) => moment(created_at) },
  { head: "Expires", from: "tablet", cell: ({ expires_at }) => moment(expires_at) },
  { head: "Terms", kind: "prose", from: "tablet", cell: (token) => <Tags tags={termsOf(token)} /> },
  { head: "Uses left", kind: "number", cell: ({ uses_left }) => count(uses_left) },
  { head: "Actions", kind: "actions", cell: ({ id }) => <Button onClick={() => revoke(id)}>Revoke</Button> },
];

export function JoinTokens(): ReactNode {
  const tokens = useList<JoinTokenItem>("settings", "/join-tokens");
  return (
    <Card title="Open join tokens">
      <Loaded query={tokens}>
        {(all) => {
          const open = all.filter(({ uses_left, expires_at }) => uses_left > 0 && Date.parse(expires_at) > edgeNow());
          if (open.length > 0) return <Table label="Open join tokens" columns={COLUMNS} items={open} keyOf={byId} />;
          return (
            <Empty title="No token is open">
              Each command holds a token, which is listed here until it is used up or expires.
            </Empty>
          );
        }}
      </Loaded>
    </Card>
  );
}

function termsOf({ requires_approval, allowed_models, labels }: JoinTokenItem): string[] {
  return [
    ...(requires_approval ? ["Needs approval"] : []),
    ...(allowed_models ?? ["Any model"]),
    ...Object.entries(labels).map((label) => label.join("=")),
  ];
}

function revoke(id: string): void {
  confirmFirst({
    title: "Revoke this join token?",
    consequence: "No more hosts can join with it. Those that have joined stay.",
    verb: "Revoke",
    action: () => admin("DELETE", `/join-tokens/${id}`),
  });
}

export function TokenForm({ create }: { create(terms: object): Promise<void> }): ReactNode {
  const isAdmin = useMe().role === "admin";
  const save = (values: FormValues): Promise<void> =>
    create({
      uses: values.number("uses"),
      expires_in_s: values.number("expires_in_s"),
      allowed_models: values.optionalLines("allowed_models"),
      ...(isAdmin && {
        labels: values.pairs("labels"),
        owner_id: values.optional("owner_id"),
        requires_approval: values.checked("requires_approval"),
      }),
    });
  return (
    <Form submit="Make the command" action={save}>
      <Fields>
        <NumberField name="uses" label="Hosts" defaultValue={1} />
        <SelectField name="expires_in_s" label="Valid for" options={LIFETIMES} defaultValue="604800" />
        {isAdmin && <OwnerField />}
      </Fields>
      <LinesField name="allowed_models" label="Allowed models" hint="One a line. Blank allows any." />
      {isAdmin && <LinesField name="labels" label="Labels" hint="One name=value a line." />}
      {isAdmin && <CheckField name="requires_approval" label="Each host waits for an admin's approval" />}
    </Form>
  );
}
