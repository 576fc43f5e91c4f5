import { type ReactNode, useEffect, useEffectEvent, useRef, useState } from "react";
import uPlot from "uplot";
import { theme } from "../shell/theme.ts";
import { moment } from "../text/format.ts";
import { useStore } from "./store.ts";

export const SERIES_COLOURS = 7;
const TIP_WIDTH_PX = 190;
const TIP_GAP_PX = 12;

export interface Series {
  name: string;
  /** A custom property, such as `--series-0`. */
  colour: string;
  values: number[];
}

interface ChartProps {
  label: string;
  timesMs: number[];
  /** Stacked, the first at the bottom. */
  series: Series[];
  shape: "bars" | "steps";
  heightPx: number;
  format(value: number): string;
  /** The top of the axis, if it is not to follow the values. */
  max?: number;
  /** Whether the times are the starts of days in UTC, as budgets' are. */
  utcDays?: boolean;
}

export function Chart(props: ChartProps): ReactNode {
  const { label, timesMs, series, shape, heightPx, format, max, utcDays } = props;
  const frame = useRef<HTMLDivElement>(null);
  const plot = useRef<uPlot>(null);
  const [cursor, setCursor] = useState<{ index: number; leftPx: number } | null>(null);
  const colours = useStore(theme);
  const build = useEffectEvent(
    (target: HTMLElement) => new uPlot(optionsFor(props, target, setCursor), stacked(timesMs, series), target),
  );

  // uPlot cannot change these once it is built.
  useEffect(() => {
    const target = frame.current;
    if (!target) return;
    const built = build(target);
    plot.current = built;
    const observer = new ResizeObserver(() => built.setSize({ width: target.clientWidth, height: heightPx }));
    observer.observe(target);
    return () => {
      observer.disconnect();
      built.destroy();
    };
  }, [colours, shape, heightPx, format, max, utcDays, series.map(({ colour }) => colour).join()]);

  useEffect(() => plot.current?.setData(stacked(timesMs, series)), [timesMs, series]);

  return (
    <div className="chart stack tight">
      <div ref={frame} role="img" aria-label={label} style={{ height: heightPx }} />
      <ul className="legend">
        {series.map((each) => (
          <li key={each.name} className="clip">
            <SeriesName {...each} />
          </li>
        ))}
      </ul>
      {cursor && <Tip {...props} {...cursor} />}
    </div>
  );
}

function SeriesName({ name, colour }: Series): ReactNode {
  return (
    <>
      <i className="swatch" style={{ background: `var(${colour})` }} />
      {name}
    </>
  );
}

function Tip({
  timesMs,
  series,
  format,
  utcDays,
  index,
  leftPx,
}: ChartProps & { index: number; leftPx: number }): ReactNode {
  const atMs = timesMs[index];
  if (atMs === undefined) return null;
  const roomOnLeft = leftPx > TIP_WIDTH_PX + TIP_GAP_PX;
  return (
    <div
      className="card chart-tip"
      style={{ left: roomOnLeft ? leftPx - TIP_WIDTH_PX - TIP_GAP_PX : leftPx + TIP_GAP_PX }}
    >
      <p className="muted">{utcDays ? `${new Date(atMs).toISOString().slice(0, 10)} UTC` : moment(atMs)}</p>
      {series.toReversed().map((each) => (
        <p key={each.name} className="spread">
          <span className="clip">
            <SeriesName {...each} />
          </span>
          <span>{format(each.values[index] ?? 0)}</span>
        </p>
      ))}
    </div>
  );
}

/** Running totals, the tallest first, so that each series is painted over the one that includes it. */
function stacked(timesMs: number[], series: Series[]): uPlot.AlignedData {
  let totals = timesMs.map(() => 0);
  const layers = series.map(({ values }) => {
    totals = totals.map((total, index) => total + (values[index] ?? 0));
    return totals;
  });
  return [timesMs, ...layers.reverse()];
}

function optionsFor(
  { series, shape, heightPx, format, max, utcDays }: ChartProps,
  target: HTMLElement,
  onCursor: (cursor: { index: number; leftPx: number } | null) => void,
): uPlot.Options {
  const resolve = (colour: string, percent = 100): string => {
    target.style.color = `color-mix(in srgb, var(${colour}) ${percent}%, var(--surface))`;
    return getComputedStyle(target).color;
  };
  const axis = {
    stroke: resolve("--muted"),
    font: `11px ${getComputedStyle(target).fontFamily}`,
    ticks: { show: false },
  };
  const paths = shape === "bars" ? uPlot.paths.bars?.({ size: [0.72, 40] }) : uPlot.paths.stepped?.({ align: 1 });
  const edgeOf = ([first = 0, second = first]: ArrayLike<number> & Iterable<number>): number =>
    shape === "bars" ? (second - first) / 2 : 0;
  return {
    width: target.clientWidth,
    height: heightPx,
    ms: 1,
    padding: [8, 14, 0, 0],
    legend: { show: false },
    cursor: { y: false, points: { show: false }, drag: { x: false, y: false } },
    ...(utcDays && { tzDate: (ms: number) => uPlot.tzDate(new Date(ms), "Etc/UTC") }),
    scales: {
      x: { range: ({ data }, from, to) => [from - edgeOf(data[0]), to + edgeOf(data[0])] },
      y: { range: (_, __, highest) => [0, max ?? (highest * 1.08 || 1)] },
    },
    axes: [
      { ...axis, size: 26, space: 80, grid: { show: false }, values: TIME_LABELS },
      {
        ...axis,
        size: 54,
        space: 36,
        grid: { stroke: resolve("--line"), width: 1 },
        values: (_, ticks) => ticks.map(format),
      },
    ],
    series: [
      {},
      ...series.toReversed().map(({ colour }) => ({
        fill: resolve(colour, shape === "bars" ? 80 : 62),
        width: 0,
        paths,
        points: { show: false },
      })),
    ],
    hooks: {
      setCursor: [
        ({ cursor: { idx, left = 0 }, over }) =>
          onCursor(typeof idx === "number" ? { index: idx, leftPx: left + over.offsetLeft } : null),
      ],
    },
  };
}

/** uPlot's table of the label for ticks that are at least so many milliseconds apart. */
const TIME_LABELS: uPlot.Axis.Values = [
  [86_400_000, "{MMM} {D}", null, null, null, null, null, null, 1],
  [60_000, "{HH}:{mm}", null, null, null, null, null, null, 1],
  [1, "{HH}:{mm}:{ss}", null, null, null, null, null, null, 1],
];
