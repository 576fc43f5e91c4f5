import type { Bindings } from "../../coordinator/index.ts";
import { CloudError } from "./cloud-error.ts";
import type { UpstreamRequest } from "./upstream-request.ts";
import { upstreamProblem } from "./upstream-url.ts";

const MAX_REDIRECTS = 3;
const FAILED = { kind: "failed" } as const;

export interface FetchTerms {
  /** The provider's, for messages. */
  name: string;
  bindings: Pick<Bindings, "LANEWAY_ALLOW_PRIVATE_UPSTREAMS">;
  /** Headers that are no secret. */
  headers: Record<string, string>;
  signal: AbortSignal;
}

/** Posts to a cloud, and checks each URL on the way. Throws a CloudError, which never quotes a URL. */
export async function fetchUpstream(request: UpstreamRequest, terms: FetchTerms): Promise<Response> {
  const { origin } = new URL(request.url);
  const refused = (code: string, what: string) =>
    new CloudError(502, code, `The cloud "${terms.name}" ${what}.`, FAILED);
  let { url } = request;
  let atHome = true;
  for (let redirects = 0; ; redirects++) {
    const problem = upstreamProblem(url, terms.bindings);
    if (problem) throw refused("cloud_url_refused", `${redirects ? "redirected to" : "has"} a URL that ${problem}`);
    // Once another origin has had a say, not even a way back gets the secrets.
    atHome &&= new URL(url).origin === origin;
    const response = await post({ ...request, url, ...(!atHome && { secretHeaders: {} }) }, terms);
    const { status } = response;
    // What a stranger says of a key that it never saw must not count against that key.
    if (status < 300 || (status >= 400 && atHome)) return response;
    await response.body?.cancel().catch(() => {});
    if (status >= 400) {
      throw refused("cloud_redirected", `redirected to another origin, which gets no key, and that answered ${status}`);
    }
    // The other redirects would turn the POST into a GET.
    const location = status === 307 || status === 308 ? response.headers.get("location") : null;
    if (location === null) throw refused("cloud_redirected", `answered with status ${status}. Check its base_url`);
    if (redirects === MAX_REDIRECTS) throw refused("cloud_redirected", `redirected more than ${MAX_REDIRECTS} times`);
    url = URL.parse(location, url)?.href ?? "";
  }
}

async function post({ url, secretHeaders, contentType, body }: UpstreamRequest, terms: FetchTerms): Promise<Response> {
  // A compressor would hold tokens back.
  const headers = new Headers({ ...terms.headers, "content-type": contentType, "accept-encoding": "identity" });
  for (const [name, value] of Object.entries(secretHeaders)) headers.set(name, value);
  try {
    return await fetch(url, { method: "POST", headers, body, redirect: "manual", signal: terms.signal });
  } catch {
    const message = `The cloud "${terms.name}" could not be reached, or closed the connection without an answer.`;
    throw new CloudError(502, "cloud_unreachable", message, FAILED);
  }
}
