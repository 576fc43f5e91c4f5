import { Plus } from "lucide-react";
import type { ReactNode } from "react";
import type { PolicyItem } from "../../../../schema/admin.ts";
import type { PolicySettings } from "../../../../schema/catalogue.ts";
import { admin, Refusal } from "../../api/call.ts";
import { usePolicies } from "../../api/lists.ts";
import { Button } from "../../parts/button.tsx";
import { Fields, LinesField, NumberField, SelectField, TextField } from "../../parts/fields.tsx";
import { Form } from "../../parts/form.tsx";
import { type FormValues, moneyText } from "../../parts/form-values.ts";
import { Card } from "../../parts/layout.tsx";
import { Menu } from "../../parts/menu.tsx";
import { confirmFirst, openDialog } from "../../parts/open-dialog.tsx";
import { Loaded } from "../../parts/states.tsx";
import { byName, type Column, Table } from "../../parts/table.tsx";
import { UNKNOWN, words } from "../../text/format.ts";
import { PRIVACY_NAMES, PRIVACY_OPTIONS } from "../../text/privacy.ts";

const WEIGHTS = ["quality", "accuracy", "latency", "cost"] as const;
const CLOUD_USE = { overflow: "As overflow", equal: "Like a host", never: "Never" };

const COLUMNS: Column<PolicyItem>[] = [
  { head: "Policy", cell: ({ name }) => <span className="named">{name}</span> },
  { head: "Privacy", cell: ({ privacy }) => PRIVACY_NAMES[privacy] },
  {
    head: "Clouds",
    from: "tablet",
    cell: ({ cloud, overflow_after_s }) =>
      cloud === "overflow" ? `After a wait of ${overflow_after_s} s` : CLOUD_USE[cloud],
  },
  { head: "Auto chooses among", from: "tablet", cell: ({ models }) => models?.join(", ") ?? "Every model" },
  {
    head: "Prefers",
    from: "desktop",
    cell: ({ weights }) =>
      Object.entries(weights)
        .map((pair) => pair.join(" "))
        .join(", ") || UNKNOWN,
  },
  { head: "Actions", kind: "actions", cell: (policy) => <PolicyActions policy={policy} /> },
];

export function Policies(): ReactNode {
  return (
    <Card
      title="Routing policies"
      actions={
        <Button icon={Plus} onClick={() => openDialog("New policy", <PolicyForm />)}>
          New policy
        </Button>
      }
    >
      <Loaded query={usePolicies()}>
        {(policies) => <Table label="Routing policies" columns={COLUMNS} items={policies} keyOf={byName} />}
      </Loaded>
    </Card>
  );
}

function PolicyActions({ policy }: { policy: PolicyItem }): ReactNode {
  const { name } = policy;
  const verb = name === "default" ? "Reset" : "Delete";
  const remove = (): void =>
    confirmFirst({
      title: `${verb} the policy ${name}?`,
      consequence:
        name === "default" ? "It goes back to its first settings." : "Requests that name it will be refused.",
      verb,
      action: () => admin("DELETE", `/policies/${encodeURIComponent(name)}`),
    });
  return (
    <Menu
      label={`More for ${name}`}
      items={[
        { label: "Edit", run: () => openDialog(`Policy ${name}`, <PolicyForm policy={policy} />) },
        { label: verb, danger: true, run: remove },
      ]}
    />
  );
}

function PolicyForm({ policy }: { policy?: PolicyItem }): ReactNode {
  const others = usePolicies().data;
  async function save(values: FormValues): Promise<void> {
    const name = policy?.name ?? values.text("name");
    if (!policy && others?.some((each) => each.name === name))
      throw new Refusal("A policy already has that name.", { param: "name" });
    const settings: Record<keyof PolicySettings, unknown> = {
      privacy: values.text("privacy"),
      cloud: values.text("cloud"),
      overflow_after_s: values.number("overflow_after_s"),
      models: values.optionalLines("models"),
      max_price: values.money("max_price"),
      weights: Object.fromEntries(WEIGHTS.map((weight) => [weight, values.number(`weights.${weight}`)])),
    };
    await admin("PUT", `/policies/${encodeURIComponent(name)}`, settings);
  }
  return (
    <Form submit="Save" action={save}>
      {!policy && <TextField name="name" label="Name" required />}
      <Fields>
        <SelectField name="privacy" label="Privacy" options={PRIVACY_OPTIONS} defaultValue={policy?.privacy ?? "any"} />
        <SelectField name="cloud" label="Use clouds" options={Object.entries(CLOUD_USE)} defaultValue={policy?.cloud} />
        <NumberField name="overflow_after_s" label="Overflow after (s)" defaultValue={policy?.overflow_after_s} />
      </Fields>
      <Fields legend="What auto chooses among">
        <LinesField
          name="models"
          label="Models"
          hint="One a line. Blank is every model."
          defaultValue={policy?.models?.join("\n")}
        />
        <NumberField name="max_price" label="Highest price / 1M tokens" defaultValue={moneyText(policy?.max_price)} />
      </Fields>
      <Fields legend="What it prefers, from 0 to 100">
        {WEIGHTS.map((name) => (
          <NumberField key={name} name={`weights.${name}`} label={words(name)} defaultValue={policy?.weights[name]} />
        ))}
      </Fields>
    </Form>
  );
}
