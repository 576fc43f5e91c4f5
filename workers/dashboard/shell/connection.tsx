import type { ReactNode } from "react";
import { link, providers } from "../live/fleet.ts";
import { connect } from "../live/socket.ts";
import { Status } from "../parts/layout.tsx";
import { useStore, useStorePart } from "../parts/store.ts";

export function useIsStale(): boolean {
  return useStorePart(link, (state) => state === "lost" || state === "displaced");
}

export function ConnectionBanner(): ReactNode {
  const state = useStore(link);
  const simulated = useStorePart(providers, (all) => {
    const hosts = Object.values(all ?? {}).filter((provider) => provider.kind === "host");
    const amount = hosts.filter(({ care }) => care?.simulated).length;
    return amount === 0 ? null : amount === hosts.length ? "These hosts are" : "Some hosts are";
  });
  if (state === "live" || state === "connecting") {
    return simulated && <p className="simulated">{simulated} simulated, with stand-in GPUs and engines.</p>;
  }
  return (
    <div className="banner" role="alert">
      <strong>{state === "lost" ? "Connection lost." : "Updates are paused, as too many tabs are open."}</strong>
      <span>What you see may be out of date.{state === "lost" && " Trying again."}</span>
      <button type="button" className="link" onClick={connect}>
        Connect now
      </button>
    </div>
  );
}

export function ConnectionStatus(): ReactNode {
  const state = useStore(link);
  const [tone, text] =
    state === "live" ? ["good", "Live"] : state === "connecting" ? ["off", "Connecting"] : ["warn", "Not live"];
  return (
    <span className="small muted">
      <Status tone={tone}>{text}</Status>
    </span>
  );
}
