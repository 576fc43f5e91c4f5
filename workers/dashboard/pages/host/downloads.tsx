import type { ReactNode } from "react";
import type { HostItem } from "../../../../schema/admin.ts";
import type { DownloadProgress } from "../../../../schema/model-files.ts";
import { Card } from "../../parts/layout.tsx";
import { Meter } from "../../parts/meter.tsx";
import { bytes, duration } from "../../text/format.ts";

export function Downloads({ host }: { host: HostItem }): ReactNode {
  const downloads = host.care?.downloads ?? [];
  if (downloads.length === 0) return null;
  return (
    <Card title="Downloads">
      <ul className="card-body stack">
        {downloads.map((download) => (
          <li key={download.model} className="stack tight">
            <p className="clip">
              {download.model} <span className="muted">{download.file}</span>
            </p>
            {download.total_bytes ? (
              <Meter full tone="accent" share={download.done_bytes / download.total_bytes} />
            ) : null}
            <p className="small muted">{progressOf(download)}</p>
          </li>
        ))}
      </ul>
    </Card>
  );
}

function progressOf({ done_bytes, total_bytes, bytes_per_second, seconds_left }: DownloadProgress): string {
  const parts = [
    total_bytes === null ? bytes(done_bytes) : `${bytes(done_bytes)} of ${bytes(total_bytes)}`,
    bytes_per_second !== null && `${bytes(bytes_per_second)}/s`,
    seconds_left !== null && `${duration(seconds_left * 1000)} left`,
  ];
  return parts.filter(Boolean).join(" · ");
}
