import { Link } from "@tanstack/react-router";
import { Download } from "lucide-react";
import type { ReactNode } from "react";
import type { Dimension, UsageItem } from "../../../../schema/usage.ts";
import { ADMIN_ROOT, withQuery } from "../../api/call.ts";
import { useNames } from "../../api/lists.ts";
import { useMe } from "../../api/session.ts";
import { Segments } from "../../parts/choices.tsx";
import { Card, Page } from "../../parts/layout.tsx";
import { Meter } from "../../parts/meter.tsx";
import { Empty, Loaded } from "../../parts/states.tsx";
import { type Column, Table } from "../../parts/table.tsx";
import { oneOf, useUrlState } from "../../parts/url-state.ts";
import { compact, count, duration, money } from "../../text/format.ts";
import { CommonFilters, filterOf } from "../../usage/filters.tsx";
import { RANGE_OPTIONS, RANGES, startOf, type Usage, useRange, useUsage } from "../../usage/ranges.ts";
import { MEASURES, UsageChart } from "../../usage/usage-chart.tsx";
import { Budgets } from "./budgets.tsx";

const GROUPS = { team: "Team", key: "Key", model: "Model", provider: "Provider" };
const SCOPES = [
  ["", "Mine"],
  ["team", "My teams"],
] as const;
const MEASURE_OPTIONS = Object.entries(MEASURES).map(([name, { label }]) => [name, label] as const);

export function UsagePage(): ReactNode {
  const [url, setUrl] = useUrlState();
  const measure = oneOf(MEASURES, url.measure, "spend");
  const isAdmin = useMe().role === "admin";
  // Others may see their teams' totals, but not who in them used what.
  const ofTeams = !isAdmin && url.scope === "team";
  const range = useRange("24h", ofTeams ? "team" : undefined);
  const groups = Object.entries(GROUPS).filter(([name]) => !(ofTeams && name === "key"));
  const group = ofTeams && url.by === "key" ? "team" : oneOf(GROUPS, url.by, "team");
  const query = { ...filterOf(url), group_by: group, ...(ofTeams && { scope: "team", key: undefined }) };
  const timed = { ...query, interval: RANGES[range].interval };
  const overTime = useUsage(range, timed);
  const totals = useUsage(range, query);
  const total = overTime.data?.total;
  const actions = (
    <>
      <Segments
        label="Time range"
        value={range}
        options={RANGE_OPTIONS}
        onChange={(chosen) => setUrl({ range: chosen })}
      />
      <a
        className="button"
        download
        href={ADMIN_ROOT + withQuery("/usage", { ...timed, from: startOf(range), format: "csv" })}
      >
        <Download /> Export
      </a>
    </>
  );
  return (
    <Page title="Usage" actions={actions}>
      <div className="row filters">
        {!isAdmin && (
          <Segments
            label="Whose usage"
            value={ofTeams ? "team" : ""}
            options={SCOPES}
            onChange={(scope) => setUrl({ scope })}
          />
        )}
        <CommonFilters byKey={!ofTeams} />
      </div>
      <Card
        title={`${MEASURES[measure].label} by ${group}`}
        beside={total && <span className="muted">{MEASURES[measure].format(MEASURES[measure].of(total))} in all</span>}
        actions={
          <>
            <Segments
              label="Measure"
              value={measure}
              options={MEASURE_OPTIONS}
              onChange={(chosen) => setUrl({ measure: chosen })}
            />
            <Segments label="Group by" value={group} options={groups} onChange={(by) => setUrl({ by })} />
          </>
        }
      >
        <Loaded query={overTime}>{(usage) => <OverTime usage={usage} measure={measure} />}</Loaded>
        {total && total.requests > 0 && (
          <Loaded query={totals}>{(usage) => <Breakdown usage={usage} measure={measure} />}</Loaded>
        )}
      </Card>
      <Budgets />
    </Page>
  );
}

function OverTime({ usage, measure }: { usage: Usage; measure: keyof typeof MEASURES }): ReactNode {
  if (usage.total.requests === 0) {
    return (
      <Empty title="No usage in this time">
        Choose a longer range, or send a request from the <Link to="/playground">playground</Link>.
      </Empty>
    );
  }
  if (measure === "spend" && usage.total.cost === 0) {
    return (
      <Empty title="Nothing was charged">
        Spend is counted for <Link to="/models">models</Link> that have prices. Tokens are counted for all.
      </Empty>
    );
  }
  return <UsageChart usage={usage} measure={measure} heightPx={240} />;
}

function Breakdown({ usage, measure }: { usage: Usage; measure: keyof typeof MEASURES }): ReactNode {
  const nameOf = useNames();
  const group = usage.query.group_by as Dimension & keyof typeof GROUPS;
  const { of } = MEASURES[measure];
  const [url] = useUrlState();
  const columns: Column<UsageItem>[] = [
    {
      head: GROUPS[group],
      cell: (item) =>
        item[group] ? (
          <Link className="link" to="/requests" search={{ ...filterOf(url), [group]: item[group] }}>
            {nameOf(group, item[group])}
          </Link>
        ) : (
          <span className="muted">{nameOf(group, null)}</span>
        ),
    },
    {
      head: "Share",
      from: "tablet",
      cell: (item) => <Meter tone="accent" share={of(usage.total) ? of(item) / of(usage.total) : null} />,
    },
    { head: "Requests", kind: "number", cell: ({ requests }) => count(requests) },
    {
      head: "Errors",
      kind: "number",
      from: "tablet",
      cell: ({ errors }) => <span className={errors ? undefined : "muted"}>{count(errors)}</span>,
    },
    { head: "First token p95", kind: "number", from: "desktop", cell: ({ ttft_p95_ms }) => duration(ttft_p95_ms) },
    { head: "Tokens in", kind: "number", from: "tablet", cell: ({ prompt_tokens }) => compact(prompt_tokens) },
    { head: "Tokens out", kind: "number", from: "tablet", cell: ({ completion_tokens }) => compact(completion_tokens) },
    { head: "Spend", kind: "number", cell: ({ cost }) => money(cost) },
  ];
  return (
    <Table
      label={`Usage by ${group}`}
      columns={columns}
      items={usage.data.toSorted((a, b) => of(b) - of(a))}
      keyOf={(item) => item[group] ?? ""}
    />
  );
}
