import { Link } from "@tanstack/react-router";
import { Download, Pause, Play } from "lucide-react";
import { type ReactNode, useMemo, useState } from "react";
import type { Page as List } from "../../../../schema/admin.ts";
import type { RequestItem } from "../../../../schema/request-record.ts";
import { ADMIN_ROOT, withQuery } from "../../api/call.ts";
import { type NameOf, useNames } from "../../api/lists.ts";
import { useRead } from "../../api/queries.ts";
import { Button } from "../../parts/button.tsx";
import { Card, Page } from "../../parts/layout.tsx";
import { Menu } from "../../parts/menu.tsx";
import { Pager } from "../../parts/pager.tsx";
import { Empty, Loaded } from "../../parts/states.tsx";
import { byId, type Column, Table } from "../../parts/table.tsx";
import { type UrlState, useUrlState } from "../../parts/url-state.ts";
import { count, duration, moment, UNKNOWN } from "../../text/format.ts";
import { CommonFilters, Filter, filterOf } from "../../usage/filters.tsx";
import { OUTCOMES, Outcome } from "./outcome.tsx";
import { RequestSheet } from "./request-sheet.tsx";
import { StageBar, StageLegend } from "./stages.tsx";

const PAGE_SIZE = 50;
const OUTCOME_OPTIONS = Object.entries(OUTCOMES).map(([name, { label }]) => [name, label] as const);

function columnsFor(nameOf: NameOf): Column<RequestItem>[] {
  return [
    {
      head: "Time",
      cell: ({ id, at }) => (
        <Link
          className="row-link"
          to="/requests"
          search={(old: UrlState) => ({ ...old, id })}
          replace
          resetScroll={false}
        >
          {moment(at)}
        </Link>
      ),
    },
    { head: "Outcome", cell: (request) => <Outcome request={request} /> },
    {
      head: "Model",
      cell: ({ model, requested_model }) => <span className="named">{model ?? (requested_model || UNKNOWN)}</span>,
    },
    { head: "Provider", from: "tablet", cell: ({ provider }) => provider ?? UNKNOWN },
    { head: "Key", from: "desktop", cell: ({ key_id }) => <span className="muted">{nameOf("key", key_id)}</span> },
    { head: "Stages", from: "desktop", cell: (request) => <StageBar request={request} /> },
    { head: "First token", kind: "number", from: "tablet", cell: ({ ttft_ms }) => duration(ttft_ms) },
    { head: "Total", kind: "number", cell: ({ duration_ms }) => duration(duration_ms) },
    { head: "In", kind: "number", from: "desktop", cell: ({ prompt_tokens }) => count(prompt_tokens) },
    { head: "Out", kind: "number", from: "tablet", cell: ({ completion_tokens }) => count(completion_tokens) },
    { head: "Cost", kind: "number", from: "tablet", cell: ({ cost }) => (cost / 1e6).toFixed(6) },
  ];
}

export function RequestsPage(): ReactNode {
  const [url, setUrl] = useUrlState();
  const filter = { ...filterOf(url), from: url.from, to: url.to };
  const filtered = Object.values(filter).some(Boolean);
  const path = withQuery("/requests", { ...filter, limit: PAGE_SIZE, cursor: url.cursor });
  // Another filter ends the pause.
  const [pausedAt, setPausedAt] = useState<string | null>(null);
  const paused = pausedAt === path;
  const requests = useRead<List<RequestItem>>(url.cursor ? "none" : "requests", path, {
    keepLast: true,
    enabled: !paused,
  });
  const nameOf = useNames();
  const columns = useMemo(() => columnsFor(nameOf), [nameOf]);
  const download = (format: string) => (): void =>
    location.assign(ADMIN_ROOT + withQuery("/requests/export", { ...filter, format }));
  const actions = (
    <>
      <StageLegend />
      {!url.cursor && (
        <Button icon={paused ? Play : Pause} onClick={() => setPausedAt(paused ? null : path)}>
          {paused ? "Resume" : "Pause"}
        </Button>
      )}
      <Menu
        label="Export"
        trigger={<Button icon={Download}>Export</Button>}
        items={[
          { label: "As CSV", run: download("csv") },
          { label: "As a trace to simulate", run: download("trace") },
        ]}
      />
    </>
  );
  return (
    <Page title="Requests" actions={actions}>
      <div className="row filters">
        <CommonFilters />
        <Filter name="outcome" label="Outcome" all="All outcomes" options={OUTCOME_OPTIONS} />
        <DayFilter name="from" label="From" />
        <DayFilter name="to" label="Before" />
        {filtered && (
          <Link className="button quiet" to="/requests">
            Clear
          </Link>
        )}
      </div>
      <Card>
        <Loaded query={requests}>
          {({ data, next_cursor }) => (
            <>
              {data.length > 0 ? (
                <Table label="Requests" columns={columns} items={data} keyOf={byId} />
              ) : filtered ? (
                <Empty title="No request matches">Clear a filter to see more.</Empty>
              ) : (
                <Empty title="No requests yet">
                  Each one appears here as it ends. Send one from the <Link to="/playground">playground</Link>.
                </Empty>
              )}
              <Pager next={next_cursor} />
            </>
          )}
        </Loaded>
      </Card>
      {url.id && <RequestSheet id={url.id} onClose={() => setUrl({ id: undefined })} />}
    </Page>
  );
}

function DayFilter({ name, label }: { name: string; label: string }): ReactNode {
  const [url, setUrl] = useUrlState();
  const day = url[name]?.slice(0, 10) ?? "";
  return (
    <label className="row muted" title="A day in UTC">
      {label}
      <input
        className="input"
        type="date"
        // Not controlled, since a date that is half typed has no value. Clearing the filter empties it.
        ref={(input) => void (input && input !== document.activeElement && Object.assign(input, { value: day }))}
        onChange={({ target }) => setUrl({ [name]: target.value, cursor: undefined })}
      />
    </label>
  );
}
