import { type PointerEvent, type ReactNode, useEffect, useRef, useState } from "react";
import type { EventItem } from "../../../../schema/admin.ts";
import { EventMessage } from "../../fleet/event-message.tsx";
import { STATE_ORDER } from "../../fleet/lane-states.tsx";
import { clock, count, duration, words } from "../../text/format.ts";
import { beneficiaryOf, type Range, type Span, type Step, spansOf, ticksOf } from "./history.ts";

// These two are as in timeline.css.
const TRACK_PX = 34;
const TOP_PX = 22;
const SNAP_PX = 24;
const MAX_SWITCHES = 300;

interface TimelineProps {
  range: Range;
  /** Those that have a row even if they were never loaded. */
  models: string[];
  steps: Step[];
  /** Oldest first. */
  events: EventItem[];
}

/** A row for each lane over the depth of the queue, beside the list of switches. Pointing at either marks both. */
export function Timeline({ range, models, steps, events }: TimelineProps): ReactNode {
  const [pointedMs, setPointedMs] = useState<number | null>(null);
  const [currentId, setCurrentId] = useState<string | null>(null);
  const spans = spansOf(steps);
  const rows = [...new Set([...models, ...spans.keys()])].sort((a, b) => a.localeCompare(b));
  const switches = events.filter(({ at }) => Date.parse(at) >= range.fromMs).slice(-MAX_SWITCHES);
  const current = switches.find(({ id }) => id === currentId);
  const cursorMs = current ? Date.parse(current.at) : pointedMs;
  const peak = steps.reduce((most, { sample }) => Math.max(most, sample.queued_peak), 0);
  const states = new Set<string>([...spans.values()].flat().map(({ state }) => state));

  function point({ currentTarget, clientX, clientY }: PointerEvent): void {
    const box = currentTarget.getBoundingClientRect();
    const msPerPx = (range.toMs - range.fromMs) / box.width;
    const atMs = range.fromMs + (clientX - box.left) * msPerPx;
    const distancePx = ({ at, model }: EventItem): number =>
      Math.hypot((Date.parse(at) - atMs) / msPerPx, markTopOf(rows.indexOf(model)) - (clientY - box.top));
    const [nearest] = switches
      .filter((each) => distancePx(each) < SNAP_PX)
      .sort((a, b) => distancePx(a) - distancePx(b));
    setPointedMs(atMs);
    setCurrentId(nearest?.id ?? null);
  }

  function leave(): void {
    setPointedMs(null);
    setCurrentId(null);
  }

  return (
    <div className="timeline">
      <div className="timeline-figure">
        <Names rows={rows} peak={peak} />
        <div
          className="timeline-plot"
          role="img"
          aria-label="Lane states over the queue's depth. The list of switches says the same in words."
          onPointerMove={point}
          onPointerLeave={leave}
        >
          <Backdrop range={range} steps={steps} />
          {rows.map((model) => (
            <Track key={model} range={range} spans={spans.get(model) ?? []} />
          ))}
          <Queue range={range} steps={steps} peak={peak} />
          {switches.map((event) => (
            <Mark key={event.id} range={range} rows={rows} event={event} current={event === current} />
          ))}
          {cursorMs !== null && <Crosshair range={range} steps={steps} atMs={cursorMs} />}
        </div>
        <ul className="legend">
          {STATE_ORDER.filter((state) => states.has(state)).map((state) => (
            <li key={state}>
              <i className="block" data-tone={state} />
              {words(state)}
            </li>
          ))}
        </ul>
      </div>
      <Switches switches={switches} currentId={currentId} reveal={pointedMs !== null} onCurrent={setCurrentId} />
    </div>
  );
}

/** Just above a row's blocks, clear of their words. */
function markTopOf(row: number): number {
  return TOP_PX + row * TRACK_PX + 2;
}

function percentOf({ fromMs, toMs }: Range, atMs: number): number {
  return Math.min(100, (100 * (atMs - fromMs)) / (toMs - fromMs));
}

function place(range: Range, { fromMs, toMs }: Range): { left: string; width: string } {
  const left = percentOf(range, fromMs);
  return { left: `${left}%`, width: `${percentOf(range, toMs) - left}%` };
}

function Backdrop({ range, steps }: { range: Range; steps: Step[] }): ReactNode {
  const { stepMs, timesMs } = ticksOf(range);
  // A label at the very edge would stick out of the card.
  const clear = timesMs.filter((atMs) => Math.abs(percentOf(range, atMs) - 50) < 48);
  return (
    <>
      {steps
        .filter(({ sample }) => !sample.online)
        .map((step) => (
          <div key={step.sample.at} className="offline-span" style={place(range, step)}>
            Offline
          </div>
        ))}
      {clear.map((atMs) => (
        <div
          key={atMs}
          className="tick"
          data-minor={Math.floor(atMs / stepMs) % 2 === 1}
          style={{ left: `${percentOf(range, atMs)}%` }}
        >
          <span>{stepMs < 60_000 ? clock(atMs) : clock(atMs).slice(0, -3)}</span>
        </div>
      ))}
    </>
  );
}

function Track({ range, spans }: { range: Range; spans: Span[] }): ReactNode {
  return (
    <div className="track">
      {spans.map((span) => (
        <div
          key={span.fromMs}
          className="block"
          data-tone={span.state}
          title={`${words(span.state)} for ${duration(span.toMs - span.fromMs)}`}
          style={place(range, span)}
        >
          {(span.state === "ready" || span.state === "failed") && <span>{words(span.state)}</span>}
        </div>
      ))}
    </div>
  );
}

function Queue({ range, steps, peak }: { range: Range; steps: Step[]; peak: number }): ReactNode {
  const start = percentOf(range, steps[0]?.fromMs ?? range.toMs);
  const outline = steps.map(
    ({ sample, toMs }) => `V${100 - (100 * sample.queued_peak) / (peak || 1)}H${percentOf(range, toMs)}`,
  );
  return (
    <svg className="queue" viewBox="0 0 100 100" preserveAspectRatio="none" aria-hidden="true">
      <path d={`M${start} 100${outline.join("")}V100`} />
    </svg>
  );
}

function Mark({
  range,
  rows,
  event,
  current,
}: {
  range: Range;
  rows: string[];
  event: EventItem;
  current: boolean;
}): ReactNode {
  const row = rows.indexOf(event.model);
  if (row < 0) return null;
  const left = `${percentOf(range, Date.parse(event.at))}%`;
  const taker = rows.indexOf(beneficiaryOf(event) ?? "");
  return (
    <>
      {taker >= 0 && (
        <i
          className="handover"
          style={{ left, top: markTopOf(Math.min(row, taker)), height: Math.abs(row - taker) * TRACK_PX }}
        />
      )}
      <i className="switch-mark" data-current={current} style={{ left, top: markTopOf(row) }} />
    </>
  );
}

function Crosshair({ range, steps, atMs }: { range: Range; steps: Step[]; atMs: number }): ReactNode {
  const step = steps.findLast(({ fromMs }) => fromMs <= atMs);
  const left = percentOf(range, atMs);
  return (
    <div className="crosshair" style={{ left: `${left}%` }}>
      <span style={{ translate: `-${left}%` }}>
        {clock(atMs)} · {step?.sample.online ? `${count(step.sample.queued_peak)} queued` : "no data"}
      </span>
    </div>
  );
}

interface SwitchesProps {
  switches: EventItem[];
  currentId: string | null;
  /** Scrolls to the current one, which was chosen on the plot. */
  reveal: boolean;
  onCurrent(id: string | null): void;
}

function Switches({ switches, currentId, reveal, onCurrent }: SwitchesProps): ReactNode {
  const list = useRef<HTMLOListElement>(null);
  useEffect(() => {
    const item = reveal && currentId && list.current?.querySelector<HTMLElement>("[aria-current=true]");
    if (item) list.current?.scrollTo({ top: item.offsetTop - list.current.clientHeight / 2 });
  }, [reveal, currentId]);
  if (switches.length === 0) return <p className="switches blank muted">No lane was switched in this time.</p>;
  return (
    <div className="switches">
      {/* biome-ignore lint/a11y/noNoninteractiveTabindex: it must scroll by keyboard. */}
      <ol ref={list} aria-label="Switches, newest first" tabIndex={0} onPointerLeave={() => onCurrent(null)}>
        {switches.toReversed().map(({ id, at, message }) => (
          <li key={id} className="switch" aria-current={id === currentId} onPointerEnter={() => onCurrent(id)}>
            <time className="muted" dateTime={at}>
              {clock(at)}
            </time>
            <EventMessage message={message} />
          </li>
        ))}
      </ol>
    </div>
  );
}

function Names({ rows, peak }: { rows: string[]; peak: number }): ReactNode {
  return (
    <div className="timeline-names">
      {rows.map((model) => (
        <p key={model} className="clip" title={model}>
          {model}
        </p>
      ))}
      <p className="queue-name">
        Queue
        <br />
        <span className="muted">peak {count(peak)}</span>
      </p>
    </div>
  );
}
