import type { ReactNode } from "react";
import type { Dimension, UsageSums } from "../../../schema/usage.ts";
import { useNames } from "../api/lists.ts";
import { Chart, SERIES_COLOURS, type Series } from "../parts/chart.tsx";
import { compact, money } from "../text/format.ts";
import { bucketsOf, RANGES, type Usage } from "./ranges.ts";

export const MEASURES = {
  tokens: { label: "Tokens", format: compact, of: (sums: UsageSums) => sums.prompt_tokens + sums.completion_tokens },
  spend: { label: "Spend", format: money, of: (sums: UsageSums) => sums.cost },
  requests: { label: "Requests", format: compact, of: (sums: UsageSums) => sums.requests },
};

/** The largest groups each have a colour, and the rest share grey. */
export function UsageChart({
  usage,
  measure,
  heightPx,
}: {
  usage: Usage;
  measure: keyof typeof MEASURES;
  heightPx: number;
}): ReactNode {
  const nameOf = useNames();
  const { label, format, of } = MEASURES[measure];
  const dimension = usage.query.group_by as Dimension;
  const { interval } = RANGES[usage.range];
  const timesMs = bucketsOf(usage, interval);
  const groups = new Map<string | null, number[]>();
  for (const item of usage.data) {
    const values = groups.get(item[dimension] ?? null) ?? timesMs.map(() => 0);
    values[timesMs.indexOf(Date.parse(item.at))] = of(item);
    groups.set(item[dimension] ?? null, values);
  }
  const ranked = [...groups]
    .map(([id, values]) => ({ name: nameOf(dimension, id), values, total: sum(values) }))
    .filter(({ total }) => total > 0)
    .sort((a, b) => b.total - a.total);
  const series: Series[] = ranked
    .slice(0, SERIES_COLOURS)
    // By name, so that colours stay put when one group overtakes another.
    .sort((a, b) => a.name.localeCompare(b.name))
    .map(({ name, values }, index) => ({ name, values, colour: `--series-${index}` }));
  const rest = ranked.slice(SERIES_COLOURS);
  if (rest.length > 0) {
    const name = rest.length === 1 ? (rest[0]?.name ?? "") : `${rest.length} others`;
    series.push({
      name,
      colour: "--grey",
      values: timesMs.map((_, at) => sum(rest.map(({ values }) => values[at] ?? 0))),
    });
  }
  return (
    <div className="card-body">
      <Chart
        label={`${label} by ${dimension}, over time`}
        timesMs={timesMs}
        series={series}
        shape="bars"
        heightPx={heightPx}
        format={format}
        utcDays={interval === "day"}
      />
    </div>
  );
}

function sum(values: number[]): number {
  return values.reduce((total, value) => total + value, 0);
}
