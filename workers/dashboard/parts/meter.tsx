import type { ReactNode } from "react";
import { percent, UNKNOWN } from "../text/format.ts";

const WARN_SHARE = 0.7;
const BAD_SHARE = 0.9;

interface MeterProps {
  /** From 0 to 1. */
  share: number | null;
  /** Without it, green turns amber and then red as the bar fills. */
  tone?: string;
  /** As wide as its parent, which then says the figure. */
  full?: boolean;
}

export function Meter({ share, tone, full }: MeterProps): ReactNode {
  if (share === null) return <span className="muted">{UNKNOWN}</span>;
  const level = share >= BAD_SHARE ? "bad" : share >= WARN_SHARE ? "warn" : "good";
  return (
    <span className={full ? "meter full" : "meter"} data-tone={tone ?? level}>
      <span className="meter-track">
        <i style={{ width: `${Math.min(share, 1) * 100}%` }} />
      </span>
      {!full && percent(share)}
    </span>
  );
}
