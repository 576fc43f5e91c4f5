import { Link } from "@tanstack/react-router";
import { memo, type ReactNode } from "react";
import type { HostItem } from "../../../../schema/admin.ts";
import { type LaneRow, LaneStatus, laneRows, ProviderStatus } from "../../fleet/lane-states.tsx";
import { MemoryBar } from "../../fleet/memory-bar.tsx";
import { Ago } from "../../parts/now.tsx";
import { count, duration, percent, plural } from "../../text/format.ts";

const MAX_ROWS = 6;

export const HostCard = memo(function HostCard({ host }: { host: HostItem }): ReactNode {
  const rows = laneRows(host);
  const shown = rows.length > MAX_ROWS ? rows.slice(0, MAX_ROWS - 1) : rows;
  return (
    <article className="card host-card" aria-label={host.name}>
      <div className="card-head">
        <h3 className="clip">
          <Link to={`/hosts/${host.id}`}>{host.name}</Link>
        </h3>
        <span className="row small">
          <span className="muted">
            {host.last_heard_at ? (
              <>
                Heard <Ago at={host.last_heard_at} />
              </>
            ) : (
              "Never connected"
            )}
          </span>
          <ProviderStatus status={host.status} />
        </span>
      </div>
      <div className="card-body stack">
        {host.devices.map((device) => (
          <MemoryBar key={device.id} host={host} device={device} />
        ))}
      </div>
      <ul className="host-lanes">
        {shown.map((row) => (
          <li key={row.deployment.model}>
            <span className="clip">{row.deployment.model}</span>
            <LaneStatus state={row.state} />
            <Work {...row} host={host} />
          </li>
        ))}
        {rows.length > shown.length && <li className="muted">{plural(rows.length - shown.length, "more model")}</li>}
        {rows.length === 0 && <li className="muted">No models are known</li>}
      </ul>
    </article>
  );
});

function Work({ host, state, deployment }: LaneRow & { host: HostItem }): ReactNode {
  const { model, running, queued, expected_wait_ms } = deployment;
  const work = [running > 0 && `${count(running)} running`, queued > 0 && `${count(queued)} queued`].filter(Boolean);
  if (work.length > 0) return <span>{work.join(", ")}</span>;
  const download = host.care?.downloads.find((each) => each.model === model);
  if (download?.total_bytes) return <span>{percent(download.done_bytes / download.total_bytes)} downloaded</span>;
  if (state === "ready") return <span className="muted">idle</span>;
  return <span className="muted">{expected_wait_ms !== null && `${duration(expected_wait_ms)} to start`}</span>;
}
