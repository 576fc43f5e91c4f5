import type { ReactNode } from "react";
import type { UsageSums } from "../../../../schema/usage.ts";
import { compact, count, duration, money, percent } from "../../text/format.ts";
import { bucketsOf, RANGES, type Usage } from "../../usage/ranges.ts";

export function Figures({ usage }: { usage: Usage }): ReactNode {
  const { total } = usage;
  const byTime = new Map(usage.data.map((item) => [Date.parse(item.at), item]));
  const buckets = bucketsOf(usage, RANGES[usage.range].interval).map((atMs) => byTime.get(atMs));
  const trend = (read: (sums: UsageSums) => number | null): number[] =>
    buckets.map((item) => (item && read(item)) ?? 0);
  return (
    <dl className="figures">
      <Figure
        name="Requests"
        value={count(total.requests)}
        note={`${compact(total.prompt_tokens + total.completion_tokens)} tokens`}
        trend={trend(({ requests }) => requests)}
      />
      <Figure
        name="Errors"
        value={count(total.errors)}
        note={total.requests > 0 ? `${percent(total.errors / total.requests)} of requests` : ""}
        tone="bad"
        trend={trend(({ errors }) => errors)}
      />
      <Figure
        name="First token, median"
        value={duration(total.ttft_p50_ms)}
        note={total.ttft_p95_ms === null ? "" : `p95 ${duration(total.ttft_p95_ms)}`}
        trend={trend(({ ttft_p50_ms }) => ttft_p50_ms)}
      />
      <Figure
        name="Spend"
        value={money(total.cost)}
        note={total.cost > 0 ? `${money(total.cost / total.requests)} each` : ""}
        trend={trend(({ cost }) => cost)}
      />
    </dl>
  );
}

interface FigureProps {
  name: string;
  value: string;
  note: string;
  trend: number[];
  tone?: string;
}

function Figure({ name, value, note, trend, tone = "accent" }: FigureProps): ReactNode {
  const highest = Math.max(...trend) || 1;
  const bars = trend.map((amount, index) => `M${index + 0.15} 1v${-amount / highest}h0.7V1`);
  return (
    <div className="figure">
      <dt>{name}</dt>
      <dd>
        <p className="figure-line">
          <span className="figure-value">{value}</span> <span className="small muted">{note}</span>
        </p>
        <svg
          className="spark"
          data-tone={tone}
          viewBox={`0 0 ${trend.length} 1`}
          preserveAspectRatio="none"
          aria-hidden="true"
        >
          <line x2={trend.length} y1={1} y2={1} />
          <path d={bars.join("")} />
        </svg>
      </dd>
    </div>
  );
}
