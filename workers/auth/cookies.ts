import { getCookie, setCookie } from "hono/cookie";
import type { EdgeContext } from "../env.ts";

export interface Cookie {
  name: string;
  sameSite: "Strict" | "Lax";
}

/** Over HTTPS only the `__Host-` name counts, since a neighbouring subdomain can set any other. */
export function readCookie(c: EdgeContext, { name }: Cookie): string | undefined {
  return getCookie(c, name, "host") ?? (c.req.url.startsWith("https:") ? undefined : getCookie(c, name));
}

/** `origin` is the page's, whose scheme the edge may not see behind a proxy. An age of 0 removes the cookie. */
export function writeCookie(c: EdgeContext, cookie: Cookie, value: string, origin: string, maxAgeS: number): void {
  const secure = origin.startsWith("https:") && ({ secure: true, prefix: "host" } as const);
  setCookie(c, cookie.name, value, {
    path: "/",
    httpOnly: true,
    sameSite: cookie.sameSite,
    maxAge: maxAgeS,
    ...secure,
  });
}
