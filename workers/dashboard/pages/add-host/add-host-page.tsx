import { Link } from "@tanstack/react-router";
import { LoaderCircle } from "lucide-react";
import { type ReactNode, useState } from "react";
import type { HostItem } from "../../../../schema/admin.ts";
import type { NewJoinToken } from "../../../../schema/hosts.ts";
import { installLine, isLoopback } from "../../../../schema/install.ts";
import { admin } from "../../api/call.ts";
import { useAction } from "../../api/queries.ts";
import { useMe } from "../../api/session.ts";
import { ApprovalButtons } from "../../fleet/approval.tsx";
import { ProviderStatus } from "../../fleet/lane-states.tsx";
import { useHosts } from "../../live/fleet.ts";
import { Button } from "../../parts/button.tsx";
import { Copyable } from "../../parts/copyable.tsx";
import { Card, Page } from "../../parts/layout.tsx";
import { NotForRole } from "../../parts/not-for-role.tsx";
import { openDialog } from "../../parts/open-dialog.tsx";
import { byId, type Column, Table } from "../../parts/table.tsx";
import { memory, moment, plural } from "../../text/format.ts";
import { JoinTokens, TokenForm } from "./join-tokens.tsx";

const HOST_COLUMNS: Column<HostItem>[] = [
  {
    head: "Host",
    cell: ({ id, name }) => (
      <Link className="link" to={`/hosts/${id}`}>
        {name}
      </Link>
    ),
  },
  { head: "Status", from: "tablet", cell: ({ status }) => <ProviderStatus status={status} /> },
  {
    head: "Memory",
    kind: "number",
    from: "tablet",
    cell: ({ devices }) =>
      memory(devices.length ? devices.reduce((sum, each) => sum + each.memory_total_mib, 0) : null),
  },
  { head: "Models", kind: "number", from: "tablet", cell: ({ deployments }) => deployments.length },
  { head: "Actions", kind: "actions", cell: (host) => <NextStep host={host} /> },
];

export function AddHostPage(): ReactNode {
  return <Page title="Add a host">{useMe().role === "member" ? <NotForRole /> : <Joining />}</Page>;
}

function Joining(): ReactNode {
  const [token, setToken] = useState<NewJoinToken | null>(null);
  const hosts = useHosts() ?? [];
  const joined = hosts.filter(({ join_token_id }) => token !== null && join_token_id === token.id);
  const waiting = hosts.filter((host) => host.status === "pending" && !joined.includes(host));
  return (
    <div className="stack narrow">
      <Card title="Run one command on the machine">
        <div className="card-body stack">
          <p className="muted">
            It needs Linux or macOS and Node 20, and no root. The agent dials out to this edge, opens no port, and
            starts again with the machine.
          </p>
          {token && <Command token={token} />}
          <TokenButtons again={token !== null} onToken={setToken} />
        </div>
        {token && joined.length === 0 && (
          <div className="table-foot" role="status">
            <span className="row muted">
              <LoaderCircle className="spin" /> Waiting for the host to join
            </span>
          </div>
        )}
      </Card>
      {joined.length > 0 && (
        <Card title="Joined">
          <Table label="Hosts that joined" columns={HOST_COLUMNS} items={joined} keyOf={byId} />
        </Card>
      )}
      {waiting.length > 0 && (
        <Card title="Waiting for approval">
          <Table label="Hosts waiting for approval" columns={HOST_COLUMNS} items={waiting} keyOf={byId} />
        </Card>
      )}
      <JoinTokens />
    </div>
  );
}

function TokenButtons({ again, onToken }: { again: boolean; onToken(token: NewJoinToken): void }): ReactNode {
  const [pending, act] = useAction();
  const create = (terms: object): Promise<void> => admin<NewJoinToken>("POST", "/join-tokens", terms).then(onToken);
  return (
    <div className="row">
      <Button look={again ? undefined : "primary"} pending={pending} onClick={() => act(() => create({}))}>
        {again ? "Make another" : "Make the command"}
      </Button>
      <Button look="quiet" onClick={() => openDialog("Join token", <TokenForm create={create} />)}>
        With options
      </Button>
    </div>
  );
}

function Command({ token }: { token: NewJoinToken }): ReactNode {
  return (
    <div className="stack tight">
      {/* The browser knows the address that works from outside; an edge behind a proxy may not. */}
      <Copyable label="Command" text={installLine(location.origin, token.token)} />
      <p className="small muted">
        Shown once. It admits {plural(token.uses_left, "host")} until {moment(token.expires_at)}
        {token.requires_approval && ", once an admin approves"}. To serve a model at once, add its source at the end:{" "}
        <code>hf:owner/repo[:quant]</code>, a <code>.gguf</code> file or a folder.
      </p>
      {isLoopback(location.origin) && (
        <p className="small muted">
          Only this machine can reach that address. For another, open this page at an address that it can reach.
        </p>
      )}
    </div>
  );
}

function NextStep({ host }: { host: HostItem }): ReactNode {
  const isAdmin = useMe().role === "admin";
  if (host.status === "pending" && isAdmin) return <ApprovalButtons host={host} />;
  return (
    <Link className="button" to={`/hosts/${host.id}`}>
      Open
    </Link>
  );
}
