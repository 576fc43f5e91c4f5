import { Link } from "@tanstack/react-router";
import type { ReactNode } from "react";
import type { BudgetItem, LimitUse } from "../../../../schema/usage.ts";
import { useList } from "../../api/queries.ts";
import { Card } from "../../parts/layout.tsx";
import { Meter } from "../../parts/meter.tsx";
import { Empty, Loaded } from "../../parts/states.tsx";
import { type Column, Table } from "../../parts/table.tsx";
import { useUrlState } from "../../parts/url-state.ts";
import { moment, UNKNOWN, words } from "../../text/format.ts";
import { LIMIT_LABELS, limitAmount } from "../../usage/limits.ts";

/** A minute's use fades without any request to tell of it. */
const REFRESH_MS = 15_000;

type Row = LimitUse & { holder: BudgetItem };

const COLUMNS: Column<Row>[] = [
  {
    head: "Of",
    cell: ({ holder }) => (
      <span className="named">
        <span className="clip">{holder.name}</span>{" "}
        <span className="tag" data-from="tablet">
          {words(holder.kind)}
        </span>
      </span>
    ),
  },
  { head: "Limit", cell: ({ name }) => LIMIT_LABELS[name] },
  {
    head: "Share",
    from: "tablet",
    cell: ({ used, reserved, limit }) => <Meter share={limit > 0 ? (used + reserved) / limit : 1} />,
  },
  {
    head: "Used",
    kind: "number",
    cell: ({ name, used, reserved, limit }) => (
      <>
        {limitAmount(name, used + reserved)} <span className="muted">/ {limitAmount(name, limit)}</span>
      </>
    ),
  },
  {
    head: "Resets",
    kind: "number",
    from: "tablet",
    cell: ({ resets_at }) => <span className="muted">{resets_at ? moment(resets_at) : UNKNOWN}</span>,
  },
];

export function Budgets(): ReactNode {
  const [{ team }] = useUrlState();
  const budgets = useList<BudgetItem>("requests", "/budgets", { query: { team }, everyMs: REFRESH_MS });
  return (
    <Card title="Budgets" actions={<span className="small muted">With what running requests have reserved</span>}>
      <Loaded query={budgets}>
        {(data) =>
          data.length === 0 ? (
            <Empty title="No limits are set">
              Give a <Link to="/access/teams">team</Link> or a <Link to="/access/keys">key</Link> a budget, and its use
              shows here.
            </Empty>
          ) : (
            <Table
              label="Budgets"
              columns={COLUMNS}
              items={data.flatMap((holder) => holder.limits.map((use) => ({ ...use, holder })))}
              keyOf={({ holder, name }) => `${holder.id} ${name}`}
            />
          )
        }
      </Loaded>
    </Card>
  );
}
