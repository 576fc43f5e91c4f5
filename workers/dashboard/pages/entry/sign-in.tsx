import { type ReactNode, useState } from "react";
import type { Me } from "../../../../schema/access.ts";
import { admin } from "../../api/call.ts";
import { setSession } from "../../api/session.ts";
import { Button } from "../../parts/button.tsx";
import { TextField } from "../../parts/fields.tsx";
import { Form } from "../../parts/form.tsx";
import { Loaded } from "../../parts/states.tsx";
import { oneOf, useUrlState } from "../../parts/url-state.ts";
import { EntryFrame, SingleSignOn, useSignInOptions } from "./entry-frame.tsx";

/** The URL holds only a code, so that a link cannot put its own words on this page. */
const SIGN_ON_FAULTS = {
  expired: "That sign-in took too long, or began in another browser. Try again.",
  denied: "The identity provider did not let you in.",
  provider_error: "Single sign-on failed. Try again, or ask an admin to check its settings.",
  email_unverified: "Your identity provider has not verified your email address. Verify it there, and try again.",
  not_invited: "Your address has no account here. Ask an admin for an invitation.",
  account_exists: "Your address already has an account here, which signs in another way.",
  account_disabled: "Your account is disabled. Ask an admin.",
  invalid_invitation: "That invitation has expired, has been used, or is for another address.",
  busy: "Too many people are signing in. Try again in a minute.",
};

export function SignIn(): ReactNode {
  const options = useSignInOptions();
  const [{ sign_in_error }, setUrl] = useUrlState();
  const [prefersKey, setPrefersKey] = useState<boolean | null>(null);
  const signIn = async (path: string, body: object): Promise<void> => {
    setSession(await admin<Me>("POST", path, body));
    setUrl({ sign_in_error: undefined });
  };
  return (
    <EntryFrame title="Sign in">
      {sign_in_error && (
        <p className="notice" data-tone="bad" role="alert">
          {SIGN_ON_FAULTS[oneOf(SIGN_ON_FAULTS, sign_in_error, "provider_error")]}
        </p>
      )}
      <Loaded query={options}>
        {({ needs_setup }) => {
          const byKey = prefersKey ?? needs_setup;
          return (
            <>
              {byKey ? (
                <Form
                  key="key"
                  submit="Sign in"
                  action={(values) => signIn("/sign-in/admin-key", { admin_key: values.text("admin_key") })}
                >
                  <TextField
                    name="admin_key"
                    label="Admin key"
                    hint="Laneway printed it when it first started, unless you set LANEWAY_ADMIN_KEY."
                    type="password"
                    required
                  />
                </Form>
              ) : (
                <Form
                  key="password"
                  submit="Sign in"
                  action={(values) =>
                    signIn("/sign-in", { email: values.text("email"), password: values.exact("password") })
                  }
                >
                  <TextField name="email" label="Email" type="email" autoComplete="username" required />
                  <TextField
                    name="password"
                    label="Password"
                    type="password"
                    autoComplete="current-password"
                    required
                  />
                </Form>
              )}
              <SingleSignOn />
              <Button look="quiet" onClick={() => setPrefersKey(!byKey)}>
                {byKey ? "Use an email and password" : "Use the admin key"}
              </Button>
            </>
          );
        }}
      </Loaded>
    </EntryFrame>
  );
}
