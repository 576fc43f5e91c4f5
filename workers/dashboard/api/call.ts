export const ADMIN_ROOT = "/admin/v1";
const TIMEOUT_MS = 60_000;

/** Why something was not done, in words for the person. `param` names the field at fault. */
export class Refusal extends Error {
  readonly status: number | undefined;
  readonly param: string | undefined;

  constructor(message: string, { status, param }: { status?: number; param?: string } = {}) {
    super(message);
    this.status = status;
    this.param = param;
  }
}

export type Query = Record<string, string | number | null | undefined>;

export function withQuery(path: string, query: Query): string {
  const search = searchOf(query);
  return search ? `${path}?${search}` : path;
}

/** Leaves out what is blank. */
export function searchOf(query: Query): string {
  const entries = Object.entries(query).filter(([, value]) => value !== undefined && value !== null && value !== "");
  return String(new URLSearchParams(entries.map(([name, value]) => [name, String(value)])));
}

/** Throws a `Refusal` unless the call succeeds. */
export async function send(method: string, path: string, body: unknown, signal: AbortSignal): Promise<Response> {
  const response = await fetch(ADMIN_ROOT + path, {
    method,
    signal,
    ...(body !== undefined && { headers: { "content-type": "application/json" }, body: JSON.stringify(body) }),
  }).catch(() => {
    throw new Refusal("The edge did not answer. Check your connection, and that it is running.");
  });
  if (response.ok) return response;
  const { status } = response;
  const error = (await response.json().catch(() => null))?.error;
  throw new Refusal(error?.message ?? `The edge answered with status ${status}.`, {
    status,
    param: error?.param ?? undefined,
  });
}

export async function admin<Reply = unknown>(method: string, path: string, body?: unknown): Promise<Reply> {
  return (await send(method, path, body, AbortSignal.timeout(TIMEOUT_MS))).json();
}
