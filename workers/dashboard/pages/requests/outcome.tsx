import type { ReactNode } from "react";
import type { OutcomeName, RequestItem } from "../../../../schema/request-record.ts";
import { Status } from "../../parts/layout.tsx";

export const OUTCOMES: Record<OutcomeName, { label: string; tone: string }> = {
  ok: { label: "OK", tone: "good" },
  cancelled: { label: "Cancelled", tone: "off" },
  limited: { label: "Limited", tone: "warn" },
  busy: { label: "Busy", tone: "warn" },
  refused: { label: "Refused", tone: "warn" },
  failed: { label: "Failed", tone: "bad" },
};

export function Outcome({ request: { outcome, status } }: { request: RequestItem }): ReactNode {
  const { label, tone } = OUTCOMES[outcome];
  return (
    <Status tone={tone}>
      {label} {outcome !== "ok" && <span className="muted">{status}</span>}
    </Status>
  );
}
