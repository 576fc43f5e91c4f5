import { Link, useParams } from "@tanstack/react-router";
import type { ReactNode } from "react";
import { useMe } from "../../api/session.ts";
import { Page } from "../../parts/layout.tsx";
import { NotForRole } from "../../parts/not-for-role.tsx";
import { oneOf } from "../../parts/url-state.ts";
import { Audit } from "./audit.tsx";
import { Keys } from "./keys.tsx";
import { People } from "./people.tsx";
import { Settings } from "./settings.tsx";
import { Teams } from "./teams.tsx";

const TABS = {
  keys: { label: "Keys", View: Keys, forAll: true },
  teams: { label: "Teams", View: Teams, forAll: true },
  people: { label: "People", View: People, forAll: false },
  audit: { label: "Audit log", View: Audit, forAll: false },
  settings: { label: "Settings", View: Settings, forAll: false },
};

export function AccessPage(): ReactNode {
  const isAdmin = useMe().role === "admin";
  const params: { tab?: string } = useParams({ strict: false });
  const { View, forAll } = TABS[oneOf(TABS, params.tab, "keys")];
  return (
    <Page title="Access">
      <nav className="tabs" aria-label="Access">
        {Object.entries(TABS)
          .filter(([, tab]) => isAdmin || tab.forAll)
          .map(([name, { label }]) => (
            <Link key={name} to={`/access/${name}`}>
              {label}
            </Link>
          ))}
      </nav>
      {isAdmin || forAll ? <View /> : <NotForRole />}
    </Page>
  );
}
