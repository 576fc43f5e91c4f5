import { Failure } from "../../schema/failure.ts";

/** The edge's HTTP address with no trailing slash. People also paste its WebSocket address, or a client's base URL. */
export function edgeUrl(text: string): string {
  const url = URL.canParse(text) ? new URL(text) : null;
  if (!url || !/^(http|ws)s?:$/.test(url.protocol)) {
    throw new Failure(`"${text}" is not the edge's URL; it should look like https://laneway.example.com.`);
  }
  return `${url.protocol.replace("ws", "http")}//${url.host}${url.pathname.replace(/(\/v1)?\/*$/, "")}`;
}
