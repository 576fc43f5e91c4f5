import type { ReactNode } from "react";
import type { HostItem } from "../../../../schema/admin.ts";
import type { HistorySample } from "../../../../schema/hosts.ts";
import { OTHER_PROGRAMS } from "../../fleet/memory-bar.tsx";
import { Chart, SERIES_COLOURS, type Series } from "../../parts/chart.tsx";
import { Empty } from "../../parts/states.tsx";
import type { Range, Step } from "./history.ts";

function gibOf(byDevice: Record<string, number> = {}): number {
  return Object.values(byDevice).reduce((sum, mib) => sum + mib, 0) / 1024;
}

function formatGib(gib: number): string {
  return `${Number(gib.toFixed(1))} GiB`;
}

export function MemoryHistory({ host, range, steps }: { host: HostItem; range: Range; steps: Step[] }): ReactNode {
  const last = steps.at(-1);
  if (!last) return <Empty title="No history yet">It begins when the host connects.</Empty>;
  const points = [...steps, { ...last, fromMs: range.toMs }];
  const over = (read: (sample: HistorySample) => number): number[] =>
    points.map(({ sample }) => (sample.online ? read(sample) : 0));
  const models = [...new Set(steps.flatMap(({ sample }) => sample.lanes.map(({ model }) => model)))].sort();
  const series: Series[] = [
    { name: OTHER_PROGRAMS, colour: "--grey", values: over((sample) => gibOf(sample.other_mib)) },
    ...models.map((name, index) => ({
      name,
      colour: `--series-${index % SERIES_COLOURS}`,
      values: over(({ lanes }) => gibOf(lanes.find(({ model }) => model === name)?.memory_mib)),
    })),
  ];
  const totalMib = host.devices.reduce((sum, device) => sum + device.memory_total_mib, 0);
  return (
    <div className="card-body">
      <Chart
        label="Memory held by each lane, over all devices"
        timesMs={points.map(({ fromMs }) => fromMs)}
        series={series.filter(({ values }) => values.some((value) => value > 0))}
        shape="steps"
        heightPx={160}
        format={formatGib}
        max={totalMib / 1024 || undefined}
      />
    </div>
  );
}
