import { Link } from "@tanstack/react-router";
import { type ReactNode, useDeferredValue } from "react";
import type { HostItem, Tier } from "../../../../schema/admin.ts";
import { ModelCounts } from "../../fleet/readiness.tsx";
import { useHosts } from "../../live/fleet.ts";
import { Card } from "../../parts/layout.tsx";
import { Empty, Loading } from "../../parts/states.tsx";
import { useUrlState } from "../../parts/url-state.ts";
import { HostCard } from "./host-card.tsx";

/** Fewer than this are found by eye. */
const MIN_HOSTS_TO_FILTER = 10;

export function Hosts(): ReactNode {
  // Deferred, so that React renders a change to many cards in slices, between frames.
  const hosts = useDeferredValue(useHosts());
  const [{ host: filter = "" }, setUrl] = useUrlState();
  if (!hosts?.length) {
    return (
      <Card>
        {hosts ? (
          <Empty
            title="No hosts yet"
            action={
              <Link className="button primary" to="/add-host">
                Add a host
              </Link>
            }
          >
            A host is a machine that lends its GPUs. It joins with one command, dials out, and opens no port.
          </Empty>
        ) : (
          <Loading />
        )}
      </Card>
    );
  }
  const shown = hosts.filter((host) => matches(host, filter));
  const online = hosts.filter(({ status }) => status === "online").length;
  return (
    <section className="stack hosts" aria-label="Hosts">
      <div className="page-head">
        <div className="row loose">
          <h2>Hosts</h2>
          <span className="muted">
            {online} of {hosts.length} online
          </span>
          {(hosts.length >= MIN_HOSTS_TO_FILTER || filter) && (
            <input
              className="input"
              type="search"
              aria-label="Filter hosts"
              placeholder="Name, label or model"
              defaultValue={filter}
              onChange={({ target }) => setUrl({ host: target.value })}
            />
          )}
        </div>
        <div className="row loose">
          <span className="muted">Models</span>
          <ModelCounts
            models={tiersByModel(hosts)}
            failedLanes={hosts.reduce((sum, host) => sum + failuresOf(host), 0)}
          />
        </div>
      </div>
      {shown.length === 0 && (
        <Empty title="No host matches">Try part of a name, a label such as site=lab, or a model.</Empty>
      )}
      <div className="host-grid">
        {shown.map((host) => (
          <HostCard key={host.id} host={host} />
        ))}
      </div>
    </section>
  );
}

function matches({ name, status, labels, deployments }: HostItem, filter: string): boolean {
  if (!filter) return true;
  const texts = [
    name,
    status,
    ...Object.entries(labels).map((label) => label.join("=")),
    ...deployments.map(({ model }) => model),
  ];
  return texts.some((text) => text.toLowerCase().includes(filter.trim().toLowerCase()));
}

function tiersByModel(hosts: HostItem[]): Tier[][] {
  const tiers = new Map<string, Tier[]>();
  for (const { model, tier } of hosts.flatMap(({ deployments }) => deployments)) {
    if (!tiers.get(model)?.push(tier)) tiers.set(model, [tier]);
  }
  return [...tiers.values()];
}

function failuresOf({ lanes, deployments }: HostItem): number {
  return (
    lanes.filter(({ state }) => state === "failed").length +
    deployments.filter(({ status }) => status === "failed").length
  );
}
