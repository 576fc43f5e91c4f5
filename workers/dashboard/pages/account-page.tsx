import { Link } from "@tanstack/react-router";
import { type ReactNode, useState } from "react";
import { admin } from "../api/call.ts";
import { useMe } from "../api/session.ts";
import { TextField } from "../parts/fields.tsx";
import { Form } from "../parts/form.tsx";
import type { FormValues } from "../parts/form-values.ts";
import { Card, Facts, Page } from "../parts/layout.tsx";
import { toast } from "../parts/toasts.tsx";
import { words } from "../text/format.ts";

export function AccountPage(): ReactNode {
  const me = useMe();
  const teams = me.teams.map(({ name }) => name).join(", ");
  return (
    <Page title="Your account">
      <div className="stack narrow">
        <Card>
          <div className="card-body">
            <Facts
              facts={{ Name: me.name, Email: me.email ?? undefined, Role: words(me.role), Teams: teams || "None" }}
            />
          </div>
        </Card>
        <Card title="Password">
          <div className="card-body">
            {me.has_password ? (
              <PasswordForm />
            ) : me.user_id ? (
              <p className="muted">You sign in by single sign-on, and have no password here.</p>
            ) : (
              <p className="muted">
                You are signed in with the admin key. For an account of your own,{" "}
                <Link to="/access/people">invite yourself</Link> as an admin.
              </p>
            )}
          </div>
        </Card>
      </div>
    </Page>
  );
}

function PasswordForm(): ReactNode {
  // A new key empties the fields.
  const [changes, setChanges] = useState(0);
  async function change(values: FormValues): Promise<void> {
    await admin("POST", "/me/password", {
      current_password: values.exact("current_password"),
      new_password: values.exact("new_password"),
    });
    toast("Your password is changed.");
    setChanges(changes + 1);
  }
  return (
    <Form key={changes} submit="Change password" action={change}>
      <TextField
        name="current_password"
        label="Current password"
        type="password"
        autoComplete="current-password"
        required
      />
      <TextField
        name="new_password"
        label="New password"
        hint="At least 12 characters."
        type="password"
        autoComplete="new-password"
        required
      />
    </Form>
  );
}
