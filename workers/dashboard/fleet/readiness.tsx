import type { ReactNode } from "react";
import type { ModelItem, Tier } from "../../../schema/admin.ts";
import { Status } from "../parts/layout.tsx";

/** How soon a model can answer, the soonest first. */
const READINESS = {
  ready: { tone: "ready", text: "Ready" },
  sleeping: { tone: "asleep", text: "Sleeping" },
  cold: { tone: "cold", text: "Cold" },
  cloud: { tone: "accent", text: "Cloud" },
  unavailable: { tone: "off", text: "Unavailable" },
};
type Readiness = keyof typeof READINESS;

/** A cloud has no tier. */
function readinessOf(tiers: (Tier | null)[]): Readiness {
  if (tiers.includes("warm")) return "ready";
  if (tiers.some((tier) => tier?.startsWith("sleeping"))) return "sleeping";
  if (tiers.some((tier) => tier?.startsWith("cold"))) return "cold";
  return tiers.includes(null) ? "cloud" : "unavailable";
}

export function tiersOf({ deployments }: ModelItem): (Tier | null)[] {
  return deployments.map(({ tier }) => tier);
}

export function ReadinessStatus({ tiers }: { tiers: (Tier | null)[] }): ReactNode {
  const { tone, text } = READINESS[readinessOf(tiers)];
  return <Status tone={tone}>{text}</Status>;
}

/** Each model counts once, by its best deployment. */
export function ModelCounts({ models, failedLanes }: { models: (Tier | null)[][]; failedLanes?: number }): ReactNode {
  const states = models.map(readinessOf);
  return (
    <ul className="row loose" aria-label="Models by state">
      {Object.entries(READINESS).map(([name, { tone }]) => {
        const amount = states.filter((state) => state === name).length;
        if (amount === 0 && (name === "cloud" || name === "unavailable")) return null;
        return <Count key={name} tone={tone} amount={amount} name={name} />;
      })}
      {failedLanes !== undefined && (
        <Count tone={failedLanes > 0 ? "failed" : "none"} amount={failedLanes} name="failed" />
      )}
    </ul>
  );
}

function Count({ tone, amount, name }: { tone: string; amount: number; name: string }): ReactNode {
  return (
    <li>
      <Status tone={tone}>
        <strong>{amount}</strong> <span className="muted">{name}</span>
      </Status>
    </li>
  );
}
