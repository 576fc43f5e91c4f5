import { Link } from "@tanstack/react-router";
import type { ReactNode } from "react";
import type { ModelItem } from "../../../../schema/admin.ts";
import { ReadinessStatus, tiersOf } from "../../fleet/readiness.tsx";
import { Empty } from "../../parts/states.tsx";
import { byName, type Column, Table } from "../../parts/table.tsx";
import type { UrlState } from "../../parts/url-state.ts";
import { exactMoney, plural, UNKNOWN, wait } from "../../text/format.ts";

const MAX_NAMED_PROVIDERS = 3;

const COLUMNS: Column<ModelItem>[] = [
  {
    head: "Model",
    cell: ({ name, aliases }) => (
      <span className="named">
        <Link
          className="clip"
          to="/models"
          search={({ find }: UrlState) => ({ find, model: name })}
          resetScroll={false}
        >
          {name}
        </Link>
        {aliases[0] && (
          <span className="tag" data-from="tablet">
            {aliases[0]}
          </span>
        )}
      </span>
    ),
  },
  { head: "Description", from: "desktop", cell: ({ description }) => <span className="muted">{description}</span> },
  { head: "State", cell: (model) => <ReadinessStatus tiers={tiersOf(model)} /> },
  { head: "Runs on", from: "tablet", cell: providersOf },
  { head: "Expected wait", kind: "number", cell: shortestWait },
  { head: "Input / 1M", kind: "number", from: "tablet", cell: ({ prices }) => exactMoney(prices?.input) },
  { head: "Output / 1M", kind: "number", from: "tablet", cell: ({ prices }) => exactMoney(prices?.output) },
];

export function ModelTable({ models }: { models: ModelItem[] }): ReactNode {
  if (models.length === 0)
    return <Empty title="No models yet">A model appears here as soon as a host or a cloud provider offers it.</Empty>;
  return <Table label="Models" columns={COLUMNS} items={models} keyOf={byName} />;
}

/** Other people's hosts come with no name. */
function providersOf({ deployments }: ModelItem): string {
  if (deployments.length === 0) return UNKNOWN;
  const names = deployments.map(({ provider }) => provider);
  return names.length <= MAX_NAMED_PROVIDERS && names.every(Boolean)
    ? names.sort().join(", ")
    : plural(names.length, "provider");
}

function shortestWait({ deployments }: ModelItem): string {
  const waitsMs = deployments.flatMap(({ expected_wait_ms }) => expected_wait_ms ?? []);
  return wait(waitsMs.length > 0 ? Math.min(...waitsMs) : null);
}
