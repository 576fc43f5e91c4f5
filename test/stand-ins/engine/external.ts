import { createServer } from "node:http";
import type { AddressInfo } from "node:net";
import { answer, Inference } from "./inference.ts";
import type { EngineEvent, SeenRequest } from "./script.ts";

export interface ExternalRequest extends SeenRequest {
  /** Both times are from `Date.now()`. */
  atMs: number;
  closedEarly: boolean;
  closedAtMs: number | null;
}

const BACKLOG = 4096;

/** An OpenAI-compatible server. It tells its parent its port, and then answers each message with its requests. */
export function playExternal({ logging }: { logging: boolean }): void {
  const requests = new Map<number, ExternalRequest>();
  const log = (entry: EngineEvent) => {
    const atMs = Date.now();
    if (entry.event === "request") requests.set(entry.id, { ...entry, atMs, closedEarly: false, closedAtMs: null });
    if (entry.event === "closed_early") Object.assign(requests.get(entry.id)!, { closedEarly: true, closedAtMs: atMs });
  };
  const inference = new Inference({
    role: "external",
    behaviour: {},
    parallel: Infinity,
    log: logging ? log : undefined,
  });
  const server = createServer({ keepAliveTimeout: 60_000 }, (request, response) => {
    if (inference.serve(request, response)) return;
    if (request.url === "/health") answer(response, 200, "");
    else if (request.url === "/v1/models") answer(response, 200, { object: "list", data: [{ id: "stand-in" }] });
    else answer(response, 404, { error: { message: "Not found", type: "not_found_error" } });
  });
  server.listen({ host: "127.0.0.1", port: Number(process.env.PORT ?? 0), backlog: BACKLOG }, () => {
    process.send?.((server.address() as AddressInfo).port);
  });
  process.on("message", () => process.send?.([...requests.values()]));
  process.on("disconnect", () => process.exit());
}
