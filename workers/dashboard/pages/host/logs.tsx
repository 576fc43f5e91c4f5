import { type ReactNode, useEffect, useState } from "react";
import type { HostItem } from "../../../../schema/admin.ts";
import { LaneStatus, laneRows } from "../../fleet/lane-states.tsx";
import { lastLog } from "../../live/fleet.ts";
import { follow } from "../../live/socket.ts";
import { Select } from "../../parts/choices.tsx";
import { useEndFollower } from "../../parts/end-follower.ts";
import { Card } from "../../parts/layout.tsx";
import { Empty, Loading } from "../../parts/states.tsx";
import { useUrlState } from "../../parts/url-state.ts";

const MAX_LINES = 2000;
const GAP = "… some lines were dropped here …";

export function Logs({ host }: { host: HostItem }): ReactNode {
  const [url, setUrl] = useUrlState();
  const rows = laneRows(host);
  // The order of the rows follows their states, and the log that is being read must not.
  const [first] = useState(rows[0]?.deployment.model);
  const row = rows.find(({ deployment }) => deployment.model === (url.model ?? first)) ?? rows[0];
  if (!row) {
    return (
      <Card>
        <Empty title="No engine logs">
          This host has no models yet. Each one's log begins when it is first loaded.
        </Empty>
      </Card>
    );
  }
  const { model } = row.deployment;
  const options = host.deployments.map((each) => [each.model, each.model] as const);
  return (
    <Card
      title="Engine log"
      beside={<LaneStatus state={row.state} />}
      actions={
        <Select label="Model" value={model} options={options} onChange={(chosen) => setUrl({ model: chosen })} />
      }
    >
      <Log key={model} hostId={host.id} model={model} />
    </Card>
  );
}

function Log({ hostId, model }: { hostId: string; model: string }): ReactNode {
  const [lines, setLines] = useState<string[] | null>(null);
  const [error, setError] = useState<string | null>(null);
  const followEnd = useEndFollower(lines);

  useEffect(() => {
    const unsubscribe = lastLog.subscribe(() => {
      const log = lastLog.value;
      if (!log) return;
      setError("error" in log ? log.error : null);
      if ("lines" in log)
        setLines((old) => [...(old ?? []), ...(log.gap ? [GAP] : []), ...log.lines].slice(-MAX_LINES));
    });
    follow({ provider_id: hostId, model });
    return () => {
      unsubscribe();
      follow(null);
    };
  }, [hostId, model]);

  if (!lines?.length) {
    if (error) return <Empty title="The log cannot be read now">{error}</Empty>;
    return lines ? (
      <Empty title="Nothing is logged yet">The engine's lines appear here once the model is loaded.</Empty>
    ) : (
      <Loading />
    );
  }
  return (
    <>
      {error && <p className="card-body bad">{error}</p>}
      <pre
        className="log"
        role="log"
        aria-label={`Log of ${model}`}
        aria-live="off"
        // biome-ignore lint/a11y/noNoninteractiveTabindex: it must scroll by keyboard.
        tabIndex={0}
        {...followEnd}
      >
        {lines.join("\n")}
      </pre>
    </>
  );
}
