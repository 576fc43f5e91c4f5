import { Fragment, type ReactNode } from "react";
import type { RequestItem } from "../../../../schema/request-record.ts";
import { duration } from "../../text/format.ts";

interface Stage {
  name: string;
  tone: string;
  fromMs: number;
  ms: number;
}

const STAGES = [
  { name: "Routing", tone: "none", end: "routed_ms" },
  { name: "Queue", tone: "warn", end: "queue_ms" },
  { name: "To first token", tone: "waking", end: "ttft_ms" },
  { name: "Generation", tone: "accent", end: "duration_ms" },
] as const;

/** A request that ended early spent the rest of its time in the stage that it did not finish. */
function stagesOf(request: RequestItem): Stage[] {
  const { duration_ms } = request;
  const stages: Stage[] = [];
  let fromMs = 0;
  for (const [index, { name, tone, end }] of STAGES.entries()) {
    const endMs = request[end];
    const reachedLater = STAGES.slice(index + 1, -1).some((later) => request[later.end] !== null);
    if (endMs === null && reachedLater) continue;
    const toMs = Math.max(endMs ?? duration_ms ?? fromMs, fromMs);
    if (endMs !== null || duration_ms !== null) stages.push({ name, tone, fromMs, ms: toMs - fromMs });
    if (endMs === null) break;
    fromMs = toMs;
  }
  return stages;
}

function shareOf(stages: Stage[], ms: number): string {
  return `${(100 * ms) / (stages.reduce((sum, stage) => sum + stage.ms, 0) || 1)}%`;
}

export function StageBar({ request }: { request: RequestItem }): ReactNode {
  const stages = stagesOf(request);
  const text = stages.map(({ name, ms }) => `${name} ${duration(ms)}`).join(", ") || "Not timed";
  return (
    <span className="stages" role="img" aria-label={text} title={text}>
      {stages.map(({ name, tone, ms }) => (
        <i key={name} data-tone={tone} style={{ flexGrow: ms }} />
      ))}
    </span>
  );
}

export function StageLegend(): ReactNode {
  return (
    <ul className="legend" aria-label="Colours of the stages" data-from="desktop">
      {STAGES.map(({ name, tone }) => (
        <li key={name}>
          <i className="swatch" data-tone={tone} />
          {name}
        </li>
      ))}
    </ul>
  );
}

export function Waterfall({ request }: { request: RequestItem }): ReactNode {
  const stages = stagesOf(request);
  return (
    <figure className="waterfall" aria-label="Stages">
      {stages.map(({ name, tone, fromMs, ms }) => (
        <Fragment key={name}>
          <span className="muted">{name}</span>
          <span className="stages">
            <i data-tone={tone} style={{ marginLeft: shareOf(stages, fromMs), width: shareOf(stages, ms) }} />
          </span>
          <span>{duration(ms)}</span>
        </Fragment>
      ))}
    </figure>
  );
}
