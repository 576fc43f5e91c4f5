import type { UseQueryResult } from "@tanstack/react-query";
import type { ReactNode } from "react";
import type { SignInOptions } from "../../../../schema/access.ts";
import { admin } from "../../api/call.ts";
import { useAction, useRead } from "../../api/queries.ts";
import { Button } from "../../parts/button.tsx";
import { useTitle } from "../../parts/layout.tsx";
import { Toasts } from "../../parts/toasts.tsx";
import { Brand } from "../../shell/brand.tsx";

/** The frame of the pages that come before signing in. */
export function EntryFrame({ title, children }: { title: string; children: ReactNode }): ReactNode {
  useTitle(title);
  return (
    <main className="gate">
      <Brand />
      <div className="stack">
        <h1>{title}</h1>
        {children}
      </div>
      <Toasts />
    </main>
  );
}

export function useSignInOptions(): UseQueryResult<SignInOptions> {
  return useRead("none", "/sign-in");
}

export function SingleSignOn({ invitation }: { invitation?: string }): ReactNode {
  const oidc = useSignInOptions().data?.oidc;
  const [pending, act] = useAction();
  const start = (): Promise<void> =>
    admin<{ url: string }>("POST", "/oidc/start", { invitation }).then(({ url }) => location.assign(url));
  if (!oidc) return null;
  return (
    <Button pending={pending} onClick={() => act(start)}>
      <span className="clip">Continue with {oidc.name}</span>
    </Button>
  );
}
