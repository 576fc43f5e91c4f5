import { Link, useNavigate } from "@tanstack/react-router";
import { Pin } from "lucide-react";
import type { ReactNode } from "react";
import type { AdminAction, HostItem } from "../../../../schema/admin.ts";
import { admin } from "../../api/call.ts";
import { useAction } from "../../api/queries.ts";
import { type LaneRow, LaneStatus, laneRows, type ShownState } from "../../fleet/lane-states.tsx";
import { Button } from "../../parts/button.tsx";
import { Card } from "../../parts/layout.tsx";
import { Menu } from "../../parts/menu.tsx";
import { Meter } from "../../parts/meter.tsx";
import { confirmFirst } from "../../parts/open-dialog.tsx";
import { Empty } from "../../parts/states.tsx";
import { type Column, Table } from "../../parts/table.tsx";
import { toast } from "../../parts/toasts.tsx";
import { count, duration, memory, percent, UNKNOWN, wait, words } from "../../text/format.ts";

type Row = LaneRow & { host: HostItem };

const NEXT_ACTION: Partial<Record<ShownState, AdminAction>> = {
  ready: "sleep",
  asleep: "wake",
  cold: "load",
  failed: "load",
};

const COLUMNS: Column<Row>[] = [
  { head: "Model", cell: (row) => <ModelName {...row} /> },
  { head: "State", cell: (row) => <State {...row} /> },
  {
    head: "Engine",
    from: "desktop",
    cell: ({ deployment }) => <span className="muted">{deployment.engine ?? UNKNOWN}</span>,
  },
  {
    head: "KV cache",
    from: "tablet",
    cell: ({ lane, state }) => <Meter share={state === "asleep" ? null : (lane?.kv_cache_usage ?? null)} />,
  },
  {
    head: "Memory",
    kind: "number",
    from: "desktop",
    cell: ({ lane }) => memory(lane && Object.values(lane.memory_mib).reduce((sum, mib) => sum + mib, 0)),
  },
  {
    head: "Running",
    kind: "number",
    from: "tablet",
    cell: ({ deployment }) => (
      <>
        {count(deployment.running)} <span className="muted">/ {count(deployment.parallel)}</span>
      </>
    ),
  },
  { head: "Queued", kind: "number", from: "tablet", cell: ({ deployment }) => count(deployment.queued) },
  { head: "First token p95", kind: "number", from: "tablet", cell: ({ lane }) => duration(lane?.ttft_ms?.p95) },
  {
    head: "Expected wait",
    kind: "number",
    from: "desktop",
    cell: ({ deployment }) => wait(deployment.expected_wait_ms),
  },
  { head: "Actions", kind: "actions", cell: (row) => <LaneActions {...row} /> },
];

export function Lanes({ host }: { host: HostItem }): ReactNode {
  // By name, so that a button does not move from under the pointer when a lane changes its state.
  const rows = laneRows(host)
    .map((row) => ({ ...row, host }))
    .sort((a, b) => a.deployment.model.localeCompare(b.deployment.model));
  return (
    <Card title="Lanes">
      {rows.length === 0 ? (
        <Empty title="No models on this host">
          Name one in the agent's config or on its command line, or{" "}
          <Link to={`/hosts/${host.id}/software`}>assign one</Link>.
        </Empty>
      ) : (
        <Table label="Lanes" columns={COLUMNS} items={rows} keyOf={({ deployment }) => deployment.model} />
      )}
    </Card>
  );
}

function ModelName({ host, deployment: { model, pinned } }: Row): ReactNode {
  const barred = host.status !== "pending" && host.allowed_models?.includes(model) === false;
  return (
    <span className="named" title={model}>
      <span className="clip">{model}</span>
      {pinned && <Pin role="img" aria-label="Pinned" />}
      {barred && <span className="tag">Not allowed</span>}
    </span>
  );
}

/** A phone has no room for the columns of figures, so those that are not zero go below the state. */
function State({ state, lane, deployment: { running, queued } }: Row): ReactNode {
  const kvShare = state === "asleep" ? null : lane?.kv_cache_usage;
  const figures = [
    running > 0 && `${count(running)} running`,
    queued > 0 && `${count(queued)} queued`,
    kvShare && `KV ${percent(kvShare)}`,
  ];
  return (
    <>
      <LaneStatus state={state} />
      <p className="lane-figures small muted">{figures.filter(Boolean).join(", ") || "No requests"}</p>
    </>
  );
}

function LaneActions({ host, state, lane, deployment }: Row): ReactNode {
  const { model, pinned, engine, status } = deployment;
  const [pending, act] = useAction();
  const navigate = useNavigate();
  const steer = (action: AdminAction): Promise<void> =>
    admin<{ message: string }>("POST", `/providers/${host.id}/lanes`, { model, action }).then(({ message }) =>
      toast(message),
    );
  const stop = (): void =>
    confirmFirst({
      title: `Stop ${model}?`,
      consequence: "Its running requests finish first. The next request for it waits for a whole load.",
      verb: "Stop",
      action: () => steer("stop"),
    });
  const steerable = engine !== "external" && status === "available" && host.connected_at !== null;
  const next = NEXT_ACTION[state];
  return (
    <div className="row">
      {steerable && (
        <span className="lane-action">
          <Button
            pending={pending || !next}
            aria-label={next ? `${words(next)} ${model}` : `${model}: ${words(state)}`}
            onClick={() => next && act(() => steer(next))}
          >
            {pending || !next ? undefined : words(next)}
          </Button>
        </span>
      )}
      <Menu
        label={`More for ${model}`}
        items={[
          { label: "Logs", run: () => navigate({ to: `/hosts/${host.id}/logs`, search: { model } }) },
          { label: "Requests", run: () => navigate({ to: "/requests", search: { model, provider: host.name } }) },
          steerable && { label: pinned ? "Unpin" : "Pin", run: () => act(() => steer(pinned ? "unpin" : "pin")) },
          steerable && lane !== undefined && state !== "failed" && { label: "Stop", danger: true, run: stop },
        ]}
      />
    </div>
  );
}

/** Each failed lane or preparation, with the engine's own lines and what to do. */
export function Failures({ host }: { host: HostItem }): ReactNode {
  return laneRows(host)
    .filter(({ state }) => state === "failed")
    .map(({ deployment, lane }) => {
      const failure = lane?.failure ?? deployment.failure;
      return (
        <div key={deployment.model} className="notice" data-tone="bad">
          <strong>
            {deployment.model} failed{failure && `: ${words(failure.kind).toLowerCase()}`}
          </strong>
          <p>{failure?.advice ?? lane?.error ?? deployment.detail}</p>
          {failure && (
            <pre className="wrapped muted">{failure.lines.join("\n") || (lane?.error ?? deployment.detail)}</pre>
          )}
        </div>
      );
    });
}
