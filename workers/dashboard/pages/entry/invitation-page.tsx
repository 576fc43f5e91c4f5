import { useQuery } from "@tanstack/react-query";
import { Link, useLocation, useNavigate } from "@tanstack/react-router";
import type { ReactNode } from "react";
import type { InvitationItem, Me } from "../../../../schema/access.ts";
import { admin } from "../../api/call.ts";
import { setSession } from "../../api/session.ts";
import { TextField } from "../../parts/fields.tsx";
import { Form } from "../../parts/form.tsx";
import type { FormValues } from "../../parts/form-values.ts";
import { Loading } from "../../parts/states.tsx";
import { words } from "../../text/format.ts";
import { EntryFrame, SingleSignOn } from "./entry-frame.tsx";

const TITLES = { setup: "Make the first admin", invite: "Join Laneway", reset: "Choose a new password" };

/** The token is the URL's fragment, which a browser sends to no server and no log. */
export function InvitationPage(): ReactNode {
  const token = useLocation({ select: ({ hash }) => hash });
  const { data, error } = useQuery({
    queryKey: ["none", "invitation", token],
    queryFn: () => admin<InvitationItem>("POST", "/invitations/preview", { token }),
    enabled: token !== "",
    // Nothing but using it changes an invitation, and then it is gone.
    staleTime: "static",
  });
  if (data) return <Acceptance token={token} invitation={data} />;
  if (token && !error) {
    return (
      <EntryFrame title="Checking your link">
        <Loading />
      </EntryFrame>
    );
  }
  return (
    <EntryFrame title="This link does not work">
      <p role="alert">{error?.message ?? "It has lost its end. Open the whole link, with the part after the #."}</p>
      <Link className="button" to="/">
        Go to sign-in
      </Link>
    </EntryFrame>
  );
}

function Acceptance({
  token,
  invitation: { kind, email, role },
}: {
  token: string;
  invitation: InvitationItem;
}): ReactNode {
  const navigate = useNavigate();
  async function accept(values: FormValues): Promise<void> {
    const body = {
      token,
      name: values.optional("name"),
      password: values.exact("password"),
      email: kind === "setup" ? values.text("email") : undefined,
    };
    setSession(await admin<Me>("POST", "/invitations/accept", body));
    await navigate({ to: "/", replace: true });
  }
  return (
    <EntryFrame title={TITLES[kind]}>
      {kind === "invite" && <p className="muted">Your role will be {words(role).toLowerCase()}.</p>}
      <Form submit={kind === "reset" ? "Save and sign in" : "Create account"} action={accept}>
        {kind !== "reset" && <TextField name="name" label="Name" autoComplete="name" />}
        <TextField
          name="email"
          label="Email"
          type="email"
          autoComplete="username"
          required
          readOnly={email !== null}
          defaultValue={email ?? ""}
        />
        <TextField
          name="password"
          label="Password"
          hint="At least 12 characters."
          type="password"
          autoComplete="new-password"
          required
        />
      </Form>
      {kind === "invite" && <SingleSignOn invitation={token} />}
    </EntryFrame>
  );
}
