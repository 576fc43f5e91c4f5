import type { ReactNode } from "react";
import type { KeyItem, KeyPatch, NewKey, RouteKind } from "../../../../schema/access.ts";
import { admin } from "../../api/call.ts";
import { namedOptions, usePolicies, useTeams, useUsers } from "../../api/lists.ts";
import { useMe } from "../../api/session.ts";
import { optionsOf } from "../../parts/choices.tsx";
import { ShownOnce } from "../../parts/copyable.tsx";
import { ChecksField, Fields, Folded, LinesField, SelectField, TextField } from "../../parts/fields.tsx";
import { Form } from "../../parts/form.tsx";
import type { FormValues } from "../../parts/form-values.ts";
import { openDialog } from "../../parts/open-dialog.tsx";
import { Loaded } from "../../parts/states.tsx";
import { PRIVACY_OPTIONS } from "../../text/privacy.ts";
import { LimitFields, limitsOf } from "./limit-fields.tsx";

const ROUTES: RouteKind[] = ["chat", "embedding", "rerank", "transcription", "speech", "image"];
const OVERLAPS = [
  ["0", "No time at all"],
  ["3600", "1 hour"],
  ["86400", "1 day"],
  ["604800", "7 days"],
] as const;

function termsOf(values: FormValues, old: KeyItem | undefined): Record<keyof KeyPatch, unknown> {
  const routes = values.all("routes");
  const expiry = values.text("expires_at");
  return {
    name: values.text("name"),
    models: values.optionalLines("models") ?? null,
    routes: routes.length > 0 ? routes : null,
    max_priority: values.text("max_priority"),
    privacy: values.text("privacy"),
    policy: values.checked("policy") ? (values.optional("policy") ?? null) : undefined,
    limits: limitsOf(values),
    // The field shows only the day, and a time that was set more exactly must survive an edit.
    expires_at: expiry === (old?.expires_at?.slice(0, 10) ?? "") ? undefined : expiry ? `${expiry}T23:59:59Z` : null,
  };
}

export function KeyForm({ item }: { item?: KeyItem }): ReactNode {
  const isAdmin = useMe().role === "admin";
  const users = useUsers().data;

  async function save(values: FormValues): Promise<void> {
    const terms = termsOf(values, item);
    if (item) {
      const changed = Object.entries(terms).filter(
        ([name, value]) => JSON.stringify(value) !== JSON.stringify(item[name as keyof KeyPatch]),
      );
      await admin("PATCH", `/keys/${item.id}`, Object.fromEntries(changed));
      return;
    }
    const owner = isAdmin ? { user_id: values.optional("user_id") ?? null } : {};
    showKey(await admin<NewKey>("POST", "/keys", { ...terms, ...owner, team_id: values.optional("team_id") }));
  }

  return (
    <Loaded query={useTeams()}>
      {(teams) => (
        <Form submit={item ? "Save" : "Create key"} action={save}>
          {item?.managed && !isAdmin && (
            <p className="muted">An admin set this key's terms. You can tighten them, but not loosen them.</p>
          )}
          <TextField name="name" label="Name" required defaultValue={item?.name} />
          <Fields>
            {!item && (
              <SelectField
                name="team_id"
                label="Team"
                options={namedOptions(teams)}
                defaultValue={isAdmin ? "team_default" : undefined}
              />
            )}
            {!item && isAdmin && (
              <SelectField name="user_id" label="Owner" options={[["", "Nobody"], ...namedOptions(users)]} />
            )}
            <TextField
              name="expires_at"
              label="Last day (UTC)"
              type="date"
              defaultValue={item?.expires_at?.slice(0, 10)}
            />
          </Fields>
          <LimitFields limits={item?.limits} />
          <ScopeFields item={item} isAdmin={isAdmin} />
        </Form>
      )}
    </Loaded>
  );
}

export function RotateForm({ item }: { item: KeyItem }): ReactNode {
  return (
    <Form
      submit="Rotate"
      action={(values) =>
        admin<NewKey>("POST", `/keys/${item.id}/rotate`, { overlap_s: values.number("overlap_s") }).then(showKey)
      }
    >
      <p>The key gets a new secret, and keeps its name, limits and usage.</p>
      <SelectField
        name="overlap_s"
        label="The old secret goes on working for"
        options={OVERLAPS}
        defaultValue="86400"
      />
    </Form>
  );
}

function showKey({ name, key }: NewKey): void {
  openDialog(
    `The key ${name}`,
    <ShownOnce label="Key" text={key}>
      An OpenAI client takes it with the base URL <code>{location.origin}/v1</code>.
    </ShownOnce>,
  );
}

function ScopeFields({ item, isAdmin }: { item?: KeyItem; isAdmin: boolean }): ReactNode {
  const policies = usePolicies().data ?? [];
  return (
    <Folded summary="Routing, models and routes">
      <Fields>
        <SelectField name="privacy" label="Privacy" options={PRIVACY_OPTIONS} defaultValue={item?.privacy ?? "any"} />
        <SelectField
          name="max_priority"
          label="Highest priority"
          options={optionsOf(isAdmin ? ["high", "normal", "low"] : ["normal", "low"])}
          defaultValue={item?.max_priority ?? "normal"}
        />
        {isAdmin && (
          <SelectField
            name="policy"
            label="Policy"
            options={[["", "Each request's own"], ...policies.map(({ name }) => [name, name] as const)]}
            defaultValue={item?.policy ?? ""}
          />
        )}
      </Fields>
      <LinesField
        name="models"
        label="Allowed models"
        hint="One a line. Blank allows all."
        defaultValue={item?.models?.join("\n")}
      />
      <ChecksField
        name="routes"
        label="Allowed routes"
        hint="With none ticked, all but metrics are allowed."
        options={optionsOf(isAdmin || item?.routes?.includes("metrics") ? [...ROUTES, "metrics"] : ROUTES)}
        defaultValue={item?.routes}
      />
    </Folded>
  );
}
