import { expect, test } from "vitest";
import { proxyFor } from "./proxy.ts";

const BOTH = { HTTPS_PROXY: "http://secure:1", HTTP_PROXY: "http://plain:1" };

test.each<[string, NodeJS.ProcessEnv, string | undefined]>([
  ["https://edge.test", {}, undefined],
  ["https://edge.test", BOTH, "secure"],
  ["wss://edge.test", BOTH, "secure"],
  ["ws://edge.test", BOTH, "plain"],
  ["https://edge.test", { HTTP_PROXY: "plain:1" }, "plain"],
  ["http://edge.test", { HTTPS_PROXY: "secure:1" }, undefined],
  ["https://edge.test", { ...BOTH, https_proxy: "http://lower:1" }, "lower"],
  ["http://127.0.0.1:8787", BOTH, undefined],
  ["http://[::1]:8787", BOTH, undefined],
])("%s with %j goes by %s", (url, env, proxy) => {
  expect(proxyFor(url, env)?.hostname).toBe(proxy);
});

test.each([
  ["*", "edge.test", true],
  ["a.test, EDGE.test", "edge.test", true],
  [".edge.test", "eu.edge.test", true],
  ["*.edge.test", "eu.edge.test", true],
  ["edge.test", "hedge.test", false],
  ["edge.test:443", "edge.test", true],
  ["edge.test:8443", "edge.test", false],
  ["192.0.2.0/24", "192.0.2.7", true],
  ["192.0.2.0/30", "192.0.2.7", false],
  ["192.0.2.0/99,", "192.0.2.7", false],
  ["2001:db8::1", "[2001:db8::1]", true],
])("NO_PROXY=%s and %s: direct is %s", (NO_PROXY, host, isDirect) => {
  expect(proxyFor(`https://${host}`, { ...BOTH, NO_PROXY }) === null).toBe(isDirect);
});

test.each(["socks5://ada:secret@proxy:1", "http://ada:secret%@proxy:1"])(
  "%s is refused, and not repeated",
  (HTTPS_PROXY) => {
    expect(() => proxyFor("https://edge.test", { HTTPS_PROXY })).toThrow(
      /^(?!.*secret)HTTPS_PROXY and HTTP_PROXY must be URLs/,
    );
  },
);
