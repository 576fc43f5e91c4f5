import type { EdgeBindings } from "../env.ts";
import type { PublicFetch } from "./fetch-image.ts";

/**
 * Self-hosted, the global `fetch` may be open to private networks for the sake of an admin's clouds, so the launcher
 * binds a network that never is. On Cloudflare there is no such binding, and no private network within reach.
 */
export function publicFetch({ PUBLIC_INTERNET: network }: EdgeBindings & { PUBLIC_INTERNET?: Fetcher }): PublicFetch {
  return (url, init) => (network ? network.fetch(url, init) : fetch(url, init));
}
