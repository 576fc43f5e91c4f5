import type { Me, Role, TeamItem } from "../../schema/access.ts";
import type { CallOptions, Fleet } from "./fleet.ts";

export const PASSWORD = "correct horse battery staple";

/** Calls as a page of the edge does: with its cookies, and its origin. */
export class Browser {
  readonly cookies = new Map<string, string>();
  readonly fleet: Fleet;
  /** Set by whoever signs it in. */
  me!: Me;

  constructor(fleet: Fleet) {
    this.fleet = fleet;
  }

  /** For a WebSocket too. */
  get headers(): { origin: string; cookie: string } {
    const cookie = [...this.cookies].map(([name, value]) => `${name}=${value}`).join("; ");
    return { origin: this.fleet.edge.url, cookie };
  }

  async call(method: string, path: string, body?: unknown, { headers, signal }: CallOptions = {}): Promise<Response> {
    const response = await fetch(this.fleet.edge.url + path, {
      method,
      headers: { ...this.headers, ...headers },
      body: typeof body === "string" ? body : JSON.stringify(body),
      redirect: "manual",
      signal,
    });
    keepCookies(this.cookies, response);
    return response;
  }

  /** Throws unless the call succeeds. */
  async admin(method: string, path: string, body?: unknown): Promise<any> {
    const response = await this.call(method, `/admin/v1${path}`, body);
    if (!response.ok) throw new Error(`${method} ${path}: ${response.status} ${await response.text()}`);
    return response.json();
  }
}

export function keepCookies(jar: Map<string, string>, response: Response): void {
  for (const line of response.headers.getSetCookie()) {
    const [, name = "", value] = /^([^=]+)=([^;]*)/.exec(line) ?? [];
    if (value) jar.set(name, value);
    else jar.delete(name);
  }
}

export function addTeam(fleet: Fleet, name: string, fields: object = {}): Promise<TeamItem> {
  return fleet.admin("POST", "/teams", { name, ...fields });
}

/** Invites `NAME@example.org`, by default to the default team, and returns their browser, signed in. */
export async function addPerson(
  fleet: Fleet,
  name: string,
  role: Role = "member",
  teamIds?: string[],
): Promise<Browser> {
  const { token } = await fleet.admin("POST", "/invitations", {
    email: `${name}@example.org`,
    role,
    team_ids: teamIds,
  });
  const browser = new Browser(fleet);
  browser.me = await browser.admin("POST", "/invitations/accept", { token, name, password: PASSWORD });
  return browser;
}

/** The status of a response, and the code and field of its error if it has one. */
export async function outcomeOf(pending: Response | Promise<Response>): Promise<string> {
  const response = await pending;
  const text = await response.text();
  const { code, param } = response.ok ? { code: null, param: null } : JSON.parse(text).error;
  return [response.status, code, param].filter(Boolean).join(" ");
}
