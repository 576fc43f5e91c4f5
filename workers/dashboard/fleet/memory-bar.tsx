import type { ReactNode } from "react";
import type { HostItem } from "../../../schema/admin.ts";
import type { DeviceReport } from "../../../schema/host-report.ts";
import { gib, memory, words } from "../text/format.ts";

export const OTHER_PROGRAMS = "Other programs";

function deviceName(host: HostItem, device: DeviceReport): string {
  return device.kind === "gpu" ? `GPU ${host.devices.indexOf(device)}` : "Memory";
}

/** One device's memory, split by the lanes that hold it. */
export function MemoryBar({ host, device }: { host: HostItem; device: DeviceReport }): ReactNode {
  const lanes = host.lanes.map(({ model, state, memory_mib }) => ({
    name: model,
    tone: state,
    mib: memory_mib[device.id] ?? 0,
  }));
  const blocks = [
    ...lanes.sort((a, b) => b.mib - a.mib),
    { name: OTHER_PROGRAMS, tone: "held", mib: device.memory_other_mib },
  ]
    .filter(({ mib }) => mib > 0)
    .map((block) => ({ ...block, text: `${block.name}: ${memory(block.mib)}, ${words(block.tone).toLowerCase()}` }));
  const usedMib = blocks.reduce((sum, { mib }) => sum + mib, 0);
  return (
    <div>
      <p className="spread small">
        <span className="clip">
          {deviceName(host, device)} <span className="muted">{device.name}</span>
        </span>
        <span>
          {gib(usedMib)} <span className="muted">/ {gib(device.memory_total_mib)} GiB</span>
        </span>
      </p>
      <div className="memory-bar" role="img" aria-label={blocks.map(({ text }) => text).join("; ") || "All free"}>
        {blocks.map(({ name, tone, mib, text }) => (
          <div
            key={`${name} ${tone}`}
            className="block"
            data-tone={tone}
            title={text}
            style={{ width: `${(100 * mib) / device.memory_total_mib}%` }}
          >
            <span>{name}</span>
          </div>
        ))}
      </div>
    </div>
  );
}
