import { Link, useNavigate, useParams } from "@tanstack/react-router";
import type { ReactNode } from "react";
import type { HostItem } from "../../../../schema/admin.ts";
import { admin } from "../../api/call.ts";
import { useAction } from "../../api/queries.ts";
import { useMe } from "../../api/session.ts";
import { ApprovalButtons } from "../../fleet/approval.tsx";
import { HostTags } from "../../fleet/host-tags.tsx";
import { ProviderStatus } from "../../fleet/lane-states.tsx";
import { useHost } from "../../live/fleet.ts";
import { Button } from "../../parts/button.tsx";
import { Card, Page } from "../../parts/layout.tsx";
import { Menu } from "../../parts/menu.tsx";
import { Ago } from "../../parts/now.tsx";
import { confirmFirst, openDialog } from "../../parts/open-dialog.tsx";
import { Empty, Loading } from "../../parts/states.tsx";
import { oneOf } from "../../parts/url-state.ts";
import { Activity } from "./activity.tsx";
import { Assigned } from "./assigned.tsx";
import { Files } from "./files.tsx";
import { HostForm } from "./host-form.tsx";
import { Logs } from "./logs.tsx";

const TABS = {
  activity: { label: "Activity", View: Activity },
  logs: { label: "Logs", View: Logs },
  software: { label: "Models and engines", View: Assigned },
  files: { label: "Files", View: Files },
};

export function HostPage(): ReactNode {
  const params: { id?: string; tab?: string } = useParams({ strict: false });
  const host = useHost(params.id ?? "");
  if (!host) {
    return (
      <Page title="Host">
        <Card>
          {host === undefined ? (
            <Loading />
          ) : (
            <Empty title="There is no such host">
              It may have been removed. The <Link to="/">overview</Link> lists those that you can see.
            </Empty>
          )}
        </Card>
      </Page>
    );
  }
  const tab = oneOf(TABS, params.tab, "activity");
  const { View } = TABS[tab];
  return (
    <Page title={host.name} beside={<Summary host={host} />} actions={<HostActions host={host} />}>
      <nav className="tabs" aria-label="Host">
        {Object.entries(TABS).map(([name, { label }]) => (
          <Link
            key={name}
            to={`/hosts/${host.id}${name === "activity" ? "" : `/${name}`}`}
            activeOptions={{ exact: true, includeSearch: false }}
          >
            {label}
          </Link>
        ))}
      </nav>
      {host.care?.config_error && (
        <p className="notice" data-tone="warn">
          The agent kept its old config, because the new one has a fault: {host.care.config_error}
        </p>
      )}
      <View key={host.id} host={host} />
    </Page>
  );
}

function Summary({ host }: { host: HostItem }): ReactNode {
  return (
    <>
      <ProviderStatus status={host.status} />
      <span className="muted">
        {host.last_heard_at ? (
          <>
            Heard <Ago at={host.last_heard_at} />
          </>
        ) : (
          "Never connected"
        )}
      </span>
      <HostTags host={host} />
    </>
  );
}

function HostActions({ host }: { host: HostItem }): ReactNode {
  const isAdmin = useMe().role === "admin";
  const navigate = useNavigate();
  const [pending, act] = useAction();
  const path = `/providers/${host.id}`;
  const drain = (): void =>
    confirmFirst({
      title: `Drain ${host.name}?`,
      consequence: "It finishes the requests that it is running, and takes no others until it is resumed.",
      verb: "Drain",
      action: () => admin("POST", `${path}/drain`, {}),
    });
  const remove = (): void =>
    confirmFirst({
      title: `Remove ${host.name}?`,
      consequence: "Its connection and its credential end at once. To come back, it needs a new join token.",
      verb: "Remove",
      action: () => admin("DELETE", path).then(() => navigate({ to: "/" })),
    });
  return (
    <>
      {host.status === "pending" && isAdmin && <ApprovalButtons host={host} />}
      {host.draining ? (
        <Button pending={pending} onClick={() => act(() => admin("POST", `${path}/resume`, {}))}>
          Resume
        </Button>
      ) : (
        <Button onClick={drain}>Drain</Button>
      )}
      <Button onClick={() => openDialog(`Settings of ${host.name}`, <HostForm host={host} />)}>Settings</Button>
      <Menu label="More actions" items={[{ label: "Remove host", danger: true, run: remove }]} />
    </>
  );
}
