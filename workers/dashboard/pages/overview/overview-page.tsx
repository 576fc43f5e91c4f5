import { Link } from "@tanstack/react-router";
import type { ReactNode } from "react";
import type { EventItem, Page as List } from "../../../../schema/admin.ts";
import { useModels } from "../../api/lists.ts";
import { useRead } from "../../api/queries.ts";
import { useMe } from "../../api/session.ts";
import { EventMessage } from "../../fleet/event-message.tsx";
import { ModelCounts, tiersOf } from "../../fleet/readiness.tsx";
import { Segments } from "../../parts/choices.tsx";
import { Card, Page } from "../../parts/layout.tsx";
import { Empty, Loaded } from "../../parts/states.tsx";
import { useUrlState } from "../../parts/url-state.ts";
import { moment } from "../../text/format.ts";
import { RANGE_OPTIONS, RANGES, type RangeName, useRange, useUsage } from "../../usage/ranges.ts";
import { UsageChart } from "../../usage/usage-chart.tsx";
import { ModelTable } from "../models/model-table.tsx";
import { Figures } from "./figures.tsx";
import { Hosts } from "./hosts.tsx";

const RECENT_EVENTS = 8;

export function OverviewPage(): ReactNode {
  const [, setUrl] = useUrlState();
  const range = useRange("1h");
  const seesHosts = useMe().role !== "member";
  return (
    <Page
      title="Overview"
      actions={
        <Segments
          label="Time range"
          value={range}
          options={RANGE_OPTIONS}
          onChange={(chosen) => setUrl({ range: chosen })}
        />
      }
    >
      <Totals range={range} />
      {seesHosts ? <Hosts /> : <Models />}
      <div className="columns">
        <Traffic range={range} />
        {seesHosts && <RecentSwitches />}
      </div>
    </Page>
  );
}

function Totals({ range }: { range: RangeName }): ReactNode {
  const usage = useUsage(range, { interval: RANGES[range].interval });
  return (
    <div className="card totals">
      <Loaded query={usage}>{(data) => <Figures usage={data} />}</Loaded>
    </div>
  );
}

function Models(): ReactNode {
  const models = useModels();
  return (
    <Card title="Models" actions={models.data && <ModelCounts models={models.data.map(tiersOf)} />}>
      <Loaded query={models}>{(items) => <ModelTable models={items} />}</Loaded>
    </Card>
  );
}

function Traffic({ range }: { range: RangeName }): ReactNode {
  const usage = useUsage(range, { interval: RANGES[range].interval, group_by: "model" });
  return (
    <Card title="Tokens by model">
      <Loaded query={usage}>
        {(data) =>
          data.total.requests === 0 ? (
            <Empty title="No requests in this time">
              Send one from the <Link to="/playground">playground</Link>, which also shows the code for it.
            </Empty>
          ) : (
            <UsageChart usage={data} measure="tokens" heightPx={184} />
          )
        }
      </Loaded>
    </Card>
  );
}

function RecentSwitches(): ReactNode {
  const events = useRead<List<EventItem>>("events", `/events?limit=${RECENT_EVENTS}`);
  return (
    <Card title="Recent switches">
      <Loaded query={events}>
        {({ data }) =>
          data.length === 0 ? (
            <Empty title="Nothing has happened yet">Each load, sleep and wake is listed here, with its reason.</Empty>
          ) : (
            <ol className="card-body events">
              {data.map(({ id, at, provider, provider_id, message }) => (
                <li key={id}>
                  <time className="muted" dateTime={at}>
                    {moment(at)}
                  </time>
                  <Link className="link clip" to={`/hosts/${provider_id}`}>
                    {provider}
                  </Link>
                  <EventMessage message={message} />
                </li>
              ))}
            </ol>
          )
        }
      </Loaded>
    </Card>
  );
}
