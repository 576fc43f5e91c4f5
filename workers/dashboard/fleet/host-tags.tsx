import type { ReactNode } from "react";
import type { HostItem } from "../../../schema/admin.ts";
import { Tags } from "../parts/layout.tsx";

export function HostTags({ host }: { host: HostItem }): ReactNode {
  const labels = Object.entries(host.labels).map((label) => label.join("="));
  return <Tags tags={host.care?.simulated ? [...labels, "Simulated"] : labels} />;
}
