import { Outlet } from "@tanstack/react-router";
import { type ReactNode, useEffect, useRef } from "react";
import { SignedIn, useSession } from "../api/session.ts";
import { stayLive } from "../live/socket.ts";
import { SignIn } from "../pages/entry/sign-in.tsx";
import { OpenDialog } from "../parts/open-dialog.tsx";
import { Failed, Loading } from "../parts/states.tsx";
import { Toasts } from "../parts/toasts.tsx";
import { ConnectionBanner, useIsStale } from "./connection.tsx";
import { Sidebar } from "./sidebar.tsx";

/** Signing in happens at the address that was asked for, so a link still leads where it pointed. */
export function Gate(): ReactNode {
  const { data: me, error, refetch } = useSession();
  if (me === undefined)
    return <main className="gate">{error ? <Failed error={error} retry={refetch} /> : <Loading />}</main>;
  if (me === null) return <SignIn />;
  return (
    <SignedIn value={me}>
      <Shell key={`${me.id} ${me.role}`} />
    </SignedIn>
  );
}

function Shell(): ReactNode {
  const content = useRef<HTMLElement>(null);
  useEffect(stayLive, []);
  return (
    <div className="shell">
      <button type="button" className="button skip" onClick={() => content.current?.focus()}>
        Skip to the page
      </button>
      <Sidebar />
      <main ref={content} className="content" tabIndex={-1} data-stale={useIsStale()}>
        <ConnectionBanner />
        <Outlet />
      </main>
      <OpenDialog />
      <Toasts />
    </div>
  );
}
