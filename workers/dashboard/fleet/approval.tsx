import type { ReactNode } from "react";
import type { HostItem } from "../../../schema/admin.ts";
import { admin } from "../api/call.ts";
import { Button } from "../parts/button.tsx";
import { CheckField, ChecksField, SelectField } from "../parts/fields.tsx";
import { Form } from "../parts/form.tsx";
import { confirmFirst, openDialog } from "../parts/open-dialog.tsx";
import { PRIVACY_OPTIONS } from "../text/privacy.ts";

export function ApprovalButtons({ host }: { host: HostItem }): ReactNode {
  const reject = (): void =>
    confirmFirst({
      title: `Reject ${host.name}?`,
      consequence: "It is removed, and its credential ends.",
      verb: "Reject",
      action: () => admin("POST", `/providers/${host.id}/reject`, {}),
    });
  return (
    <span className="row">
      <Button onClick={reject}>Reject</Button>
      <Button look="primary" onClick={() => openDialog(`Approve ${host.name}`, <ApprovalForm host={host} />)}>
        Approve
      </Button>
    </span>
  );
}

function ApprovalForm({ host }: { host: HostItem }): ReactNode {
  const offered = [...new Set([...host.deployments.map(({ model }) => model), ...(host.allowed_models ?? [])])];
  return (
    <Form
      submit="Approve"
      action={(values) =>
        admin("POST", `/providers/${host.id}/approve`, {
          allowed_models: values.checked("any_model") ? null : values.all("allowed_models"),
          privacy: values.text("privacy"),
        })
      }
    >
      <p>Whoever runs this host can read the prompts that are sent to it.</p>
      <SelectField name="privacy" label="Privacy level" options={PRIVACY_OPTIONS} defaultValue={host.privacy} />
      <ChecksField
        name="allowed_models"
        label="Models that it may serve"
        hint={offered.length === 0 ? "It has offered none so far." : undefined}
        options={offered.map((model) => [model, model])}
        defaultValue={host.allowed_models ?? offered}
      />
      <CheckField name="any_model" label="Any model that it offers, now or later" />
    </Form>
  );
}
