import type { ReactNode } from "react";
import type { HostItem } from "../../../../schema/admin.ts";
import { admin } from "../../api/call.ts";
import { useMe } from "../../api/session.ts";
import { OwnerField } from "../../fleet/owner-field.tsx";
import { Fields, LinesField, SelectField } from "../../parts/fields.tsx";
import { Form } from "../../parts/form.tsx";
import { type FormValues, pairsText } from "../../parts/form-values.ts";
import { PRIVACY_OPTIONS } from "../../text/privacy.ts";

export function HostForm({ host }: { host: HostItem }): ReactNode {
  const isAdmin = useMe().role === "admin";
  const allowed = host.allowed_models?.join("\n") ?? "";
  const save = (values: FormValues): Promise<unknown> =>
    admin("PATCH", `/providers/${host.id}`, {
      // An empty list, which allows nothing, looks like no list, which allows everything. Neither may become the other.
      ...(values.text("allowed_models") !== allowed && {
        allowed_models: values.optionalLines("allowed_models") ?? null,
      }),
      ...(isAdmin && {
        labels: values.pairs("labels"),
        privacy: values.text("privacy"),
        owner_id: values.optional("owner_id") ?? null,
      }),
    });
  const blank = host.allowed_models?.length === 0 ? "It is allowed none now." : "Blank allows any.";
  return (
    <Form submit="Save" action={save}>
      {isAdmin && (
        <>
          <LinesField
            name="labels"
            label="Labels"
            hint="One name=value a line. Models choose hosts by these, and they outrank the host's own."
            rows={3}
            defaultValue={pairsText(host.admin_labels)}
          />
          <Fields>
            <SelectField name="privacy" label="Privacy level" options={PRIVACY_OPTIONS} defaultValue={host.privacy} />
            <OwnerField current={host.owner_id} />
          </Fields>
        </>
      )}
      <LinesField
        name="allowed_models"
        label="Allowed models"
        hint={`One a line. ${isAdmin ? blank : "You can take models away; only an admin can add them."}`}
        rows={3}
        defaultValue={allowed}
      />
    </Form>
  );
}
