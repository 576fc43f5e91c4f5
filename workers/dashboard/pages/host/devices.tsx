import type { ReactNode } from "react";
import type { HostItem } from "../../../../schema/admin.ts";
import { MemoryBar } from "../../fleet/memory-bar.tsx";
import { Card } from "../../parts/layout.tsx";
import { Empty } from "../../parts/states.tsx";
import { count, memory, UNKNOWN } from "../../text/format.ts";

export function Devices({ host }: { host: HostItem }): ReactNode {
  const limit = host.memory_limit_mib !== null && (
    <span className="small muted">Lends at most {memory(host.memory_limit_mib)}</span>
  );
  return (
    <Card title="Devices" actions={limit}>
      {host.devices.length === 0 ? (
        <Empty title="No devices are known">The agent reports them when it connects.</Empty>
      ) : (
        <ul className="card-body stack">
          {host.devices.map((device) => (
            <li key={device.id} className="stack tight">
              <MemoryBar host={host} device={device} />
              <p className="readings">
                <Reading name="Load" value={device.utilization_percent} unit="%" />
                <Reading name="Temperature" value={device.temperature_c} unit=" °C" />
                <Reading name="Power" value={device.power_w} unit=" W" />
              </p>
            </li>
          ))}
        </ul>
      )}
    </Card>
  );
}

function Reading({ name, value, unit }: { name: string; value: number | null; unit: string }): ReactNode {
  return (
    <span>
      <span className="muted">{name}</span> {value === null ? UNKNOWN : count(value) + unit}
    </span>
  );
}
