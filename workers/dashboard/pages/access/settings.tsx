import type { ReactNode } from "react";
import type { OidcItem, OidcSettings } from "../../../../schema/access.ts";
import type { Retention } from "../../../../schema/usage.ts";
import { admin } from "../../api/call.ts";
import { useRead } from "../../api/queries.ts";
import { Button } from "../../parts/button.tsx";
import { optionsOf } from "../../parts/choices.tsx";
import { Copyable } from "../../parts/copyable.tsx";
import { Fields, LinesField, NumberField, SelectField, TextField } from "../../parts/fields.tsx";
import { Form } from "../../parts/form.tsx";
import type { FormValues } from "../../parts/form-values.ts";
import { Card, Facts } from "../../parts/layout.tsx";
import { confirmFirst, openDialog } from "../../parts/open-dialog.tsx";
import { Loaded } from "../../parts/states.tsx";
import { count, plural, words } from "../../text/format.ts";
import { TeamChecks } from "./team-checks.tsx";

const CLIENT_AUTH = [
  ["", "As the provider offers"],
  ["client_secret_basic", "In a header (basic)"],
  ["client_secret_post", "In the body (post)"],
] as const;

export function Settings(): ReactNode {
  return (
    <div className="stack narrow">
      <SingleSignOn />
      <Keeping />
    </div>
  );
}

function SingleSignOn(): ReactNode {
  const oidc = useRead<OidcItem>("settings", "/oidc");
  const settings = oidc.data?.settings;
  const turnOff = (): void =>
    confirmFirst({
      title: "Turn off single sign-on?",
      consequence: "People who have no password cannot sign in until you send them a link for one.",
      verb: "Turn off",
      action: () => admin("DELETE", "/oidc"),
    });
  const actions = oidc.data && (
    <>
      {settings && (
        <Button look="quiet" onClick={turnOff}>
          Turn off
        </Button>
      )}
      <Button onClick={() => openDialog("Single sign-on", <OidcForm settings={settings} />)}>
        {settings ? "Edit" : "Set up"}
      </Button>
    </>
  );
  return (
    <Card title="Single sign-on" actions={actions}>
      <Loaded query={oidc}>
        {({ callback_path }) => (
          <div className="card-body stack">
            {settings && (
              <Facts
                facts={{
                  Issuer: settings.issuer,
                  Client: settings.client_id,
                  "Open to": settings.allowed_domains.join(", ") || "Invited people",
                  "New people are": words(settings.default_role),
                }}
              />
            )}
            <p className="muted">
              Any OpenID Connect provider will do. Register a client there, with this redirect URI:
            </p>
            <Copyable label="Redirect URI" text={location.origin + callback_path} />
          </div>
        )}
      </Loaded>
    </Card>
  );
}

function OidcForm({ settings }: { settings: OidcSettings | null | undefined }): ReactNode {
  const save = (values: FormValues): Promise<unknown> =>
    admin("PUT", "/oidc", {
      name: values.optional("name"),
      issuer: values.text("issuer"),
      client_id: values.text("client_id"),
      client_auth: values.optional("client_auth"),
      client_secret: values.optional("client_secret"),
      allowed_domains: values.lines("allowed_domains"),
      default_role: values.text("default_role"),
      default_team_ids: values.all("default_team_ids"),
    });
  return (
    <Form submit="Save" action={save}>
      <TextField
        name="issuer"
        label="Issuer"
        placeholder="https://accounts.google.com"
        required
        defaultValue={settings?.issuer}
      />
      <Fields>
        <TextField name="client_id" label="Client ID" required defaultValue={settings?.client_id} />
        <TextField
          name="client_secret"
          label="Client secret"
          type="password"
          autoComplete="new-password"
          hint={settings ? "Blank keeps the stored one." : undefined}
        />
      </Fields>
      <Fields>
        <TextField name="name" label="Name on the sign-in button" defaultValue={settings?.name} />
        <SelectField
          name="client_auth"
          label="Send the secret"
          options={CLIENT_AUTH}
          defaultValue={settings?.client_auth}
        />
      </Fields>
      <LinesField
        name="allowed_domains"
        label="Open to these email domains"
        hint="One a line. Anyone else needs an invitation."
        defaultValue={settings?.allowed_domains.join("\n")}
      />
      <SelectField
        name="default_role"
        label="Their role"
        options={optionsOf(["member", "host_owner"])}
        defaultValue={settings?.default_role}
      />
      <TeamChecks name="default_team_ids" label="Their teams" ids={settings?.default_team_ids} />
    </Form>
  );
}

function Keeping(): ReactNode {
  const retention = useRead<Retention>("settings", "/retention");
  const { data } = retention;
  return (
    <Card
      title="Request log"
      actions={
        data && (
          <Button onClick={() => openDialog("What the request log keeps", <RetentionForm {...data} />)}>Edit</Button>
        )
      }
    >
      <Loaded query={retention}>
        {({ record_days, max_records, content_days }) => (
          <div className="card-body">
            <Facts
              facts={{
                "Records are kept": record_days === null ? "At any age" : plural(record_days, "day"),
                "Most records": count(max_records),
                "Prompts and replies": plural(content_days, "day"),
              }}
            />
          </div>
        )}
      </Loaded>
    </Card>
  );
}

function RetentionForm({ record_days, max_records, content_days }: Retention): ReactNode {
  const save = (values: FormValues): Promise<unknown> =>
    admin("PUT", "/retention", {
      record_days: values.number("record_days") ?? null,
      max_records: values.number("max_records"),
      content_days: values.number("content_days"),
    });
  return (
    <Form submit="Save" danger action={save}>
      <p>Whatever falls outside these bounds is deleted for good.</p>
      <Fields>
        <NumberField name="record_days" label="Days for records" placeholder="Any" defaultValue={record_days ?? ""} />
        <NumberField name="max_records" label="Most records" required defaultValue={max_records} />
        <NumberField name="content_days" label="Days for prompts" required defaultValue={content_days} />
      </Fields>
    </Form>
  );
}
