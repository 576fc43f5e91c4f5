import { keepPreviousData, useQuery } from "@tanstack/react-query";
import type { ReactNode } from "react";
import type { HostHistory, HostItem } from "../../../../schema/admin.ts";
import { admin, withQuery } from "../../api/call.ts";
import { link } from "../../live/fleet.ts";
import { Segments } from "../../parts/choices.tsx";
import { Card } from "../../parts/layout.tsx";
import { edgeNow, useNow } from "../../parts/now.tsx";
import { Empty, Loaded } from "../../parts/states.tsx";
import { useStore } from "../../parts/store.ts";
import { oneOf, useUrlState } from "../../parts/url-state.ts";
import { Devices } from "./devices.tsx";
import { Downloads } from "./downloads.tsx";
import { type Range, type Step, stepsOf, withPresent } from "./history.ts";
import { Failures, Lanes } from "./lanes.tsx";
import { MemoryHistory } from "./memory-history.tsx";
import { Timeline } from "./timeline.tsx";

const MINUTE_MS = 60_000;
const RANGES = {
  "5m": 5 * MINUTE_MS,
  "15m": 15 * MINUTE_MS,
  "1h": 60 * MINUTE_MS,
  "6h": 360 * MINUTE_MS,
  "24h": 1440 * MINUTE_MS,
};
const RANGE_OPTIONS = Object.keys(RANGES).map((name) => [name, name] as const);
/** The history is read again each time that the plot has moved by this share of its width. */
const REFRESH_SHARE = 1 / 150;

export function Activity({ host }: { host: HostItem }): ReactNode {
  const [url, setUrl] = useUrlState();
  const rangeName = oneOf(RANGES, url.range, "5m");
  const spanMs = RANGES[rangeName];
  const history = useQuery({
    queryKey: ["none", "history", host.id, spanMs],
    queryFn: () =>
      admin<HostHistory>(
        "GET",
        withQuery(`/providers/${host.id}/history`, { from: new Date(edgeNow() - spanMs).toISOString() }),
      ),
    refetchInterval: spanMs * REFRESH_SHARE,
    placeholderData: keepPreviousData,
  });
  const nowMs = useNow();
  const isLive = useStore(link) === "live";

  function view({ samples, to }: HostHistory): { range: Range; steps: Step[] } {
    // Without the socket, nothing is known of the time since the last reading.
    const toMs = isLive ? Math.max(nowMs, Date.parse(to)) : Date.parse(to);
    // A host that is younger than the range still fills the plot.
    const ageMs = toMs - Date.parse(samples[0]?.at ?? to);
    const range = { fromMs: toMs - Math.min(spanMs, Math.max(ageMs, MINUTE_MS)), toMs };
    return { range, steps: stepsOf(isLive ? withPresent(samples, host, to) : samples, range) };
  }

  return (
    <>
      <Failures host={host} />
      <Downloads host={host} />
      <Card
        title="Timeline"
        actions={
          <Segments
            label="Time range"
            value={rangeName}
            options={RANGE_OPTIONS}
            onChange={(range) => setUrl({ range })}
          />
        }
      >
        <Loaded query={history}>
          {(data) =>
            data.samples.length === 0 ? (
              <Empty title="No history yet">
                Each lane's states, and the reason for each switch, appear once the host has connected.
              </Empty>
            ) : (
              <Timeline {...view(data)} models={host.deployments.map(({ model }) => model)} events={data.events} />
            )
          }
        </Loaded>
      </Card>
      <Lanes host={host} />
      <div className="columns">
        <Devices host={host} />
        <Card title="Memory over time">
          <Loaded query={history}>{(data) => <MemoryHistory host={host} {...view(data)} />}</Loaded>
        </Card>
      </div>
    </>
  );
}
