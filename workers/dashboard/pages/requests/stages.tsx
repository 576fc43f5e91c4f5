import { Fragment, type ReactNode } from "react";
import type { RequestItem } from "../../../../schema/request-record.ts";
import { duration } from "../../text/format.ts";

interface Stage {
  name: string;
  tone: string;
  fromMs: number;
  ms: number;
}

/** A request that ended early spent the rest of its time in the stage that it did not finish. */
function stagesOf({ routed_ms, queue_ms, ttft_ms, duration_ms }: RequestItem): Stage[] {
  const ends: [string, string, number | null][] = [
    ["Routing", "none", routed_ms],
    ["Queue", "warn", queue_ms],
    ["To first token", "waking", ttft_ms],
    ["Generation", "accent", duration_ms],
  ];
  const stages: Stage[] = [];
  let fromMs = 0;
  for (const [index, [name, tone, endMs]] of ends.entries()) {
    const reachedLater = ends.slice(index + 1, -1).some(([, , laterMs]) => laterMs !== null);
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
