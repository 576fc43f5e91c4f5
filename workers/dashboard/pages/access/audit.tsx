import type { ReactNode } from "react";
import type { AuditItem } from "../../../../schema/access.ts";
import type { Page } from "../../../../schema/admin.ts";
import { withQuery } from "../../api/call.ts";
import { namedOptions, useNames, useUsers } from "../../api/lists.ts";
import { useRead } from "../../api/queries.ts";
import { providers } from "../../live/fleet.ts";
import { Card, Facts, Status } from "../../parts/layout.tsx";
import { openDialog } from "../../parts/open-dialog.tsx";
import { Pager } from "../../parts/pager.tsx";
import { Empty, Loaded } from "../../parts/states.tsx";
import { byId, type Column, Table } from "../../parts/table.tsx";
import { useUrlState } from "../../parts/url-state.ts";
import { moment, UNKNOWN, words } from "../../text/format.ts";
import { Filter } from "../../usage/filters.tsx";

const PAGE_SIZE = 50;
const TONES = { done: "good", failed: "bad", unknown: "off" };

export function Audit(): ReactNode {
  const [{ actor_id, cursor }] = useUrlState();
  const entries = useRead<Page<AuditItem>>("settings", withQuery("/audit", { actor_id, cursor, limit: PAGE_SIZE }), {
    keepLast: true,
  });
  const nameOf = useNames();
  const columns: Column<AuditItem>[] = [
    {
      head: "Time",
      cell: (entry) => (
        <button type="button" className="row-link" onClick={() => openDialog(entry.summary, <Entry {...entry} />)}>
          {moment(entry.at)}
        </button>
      ),
    },
    { head: "Who", cell: ({ actor }) => <span className="named">{actor}</span> },
    { head: "What", kind: "prose", cell: ({ summary }) => summary },
    {
      head: "To",
      from: "desktop",
      cell: ({ target }) => (
        <span className="muted">{target ? (providers.value?.[target]?.name ?? nameOf("key", target)) : UNKNOWN}</span>
      ),
    },
    { head: "Outcome", from: "tablet", cell: ({ outcome }) => <Status tone={TONES[outcome]}>{words(outcome)}</Status> },
  ];
  return (
    <Card
      title="Audit log"
      actions={
        <Filter
          name="actor_id"
          label="Who"
          all="Everyone"
          options={[["admin", "Admin key"], ...namedOptions(useUsers().data)]}
        />
      }
    >
      <Loaded query={entries}>
        {({ data, next_cursor }) => (
          <>
            {data.length > 0 ? (
              <Table label="Audit log" columns={columns} items={data} keyOf={byId} />
            ) : (
              <Empty title="No changes are recorded">
                Every change that is made here or through the admin API is listed.
              </Empty>
            )}
            <Pager next={next_cursor} />
          </>
        )}
      </Loaded>
    </Card>
  );
}

function Entry({ at, actor, action, target, outcome, request_id, details }: AuditItem): ReactNode {
  return (
    <>
      <Facts
        facts={{
          Time: moment(at),
          Who: actor,
          Outcome: words(outcome),
          Call: <code>{action}</code>,
          To: <code>{target ?? UNKNOWN}</code>,
          Request: <code>{request_id}</code>,
        }}
      />
      <div className="code">
        <pre>{JSON.stringify(details, null, 2)}</pre>
      </div>
    </>
  );
}
