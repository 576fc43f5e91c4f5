import { expect, test } from "vitest";
import { upstreamProblem } from "./upstream-url.ts";

const ALLOWED = { LANEWAY_ALLOW_PRIVATE_UPSTREAMS: "1" };

const PRIVATE_HOSTS = `
  127.0.0.1 127.1 2130706433 0x7f000001 0177.0.0.1 0x7f.1 127.0.0.1. 127.0.0.1.. %31%32%37.0.0.1 １２７。０。０。１ 0 0.0.0.0
  10.0.0.1 172.16.0.1 172.31.255.255 192.168.1.1 169.254.169.254 100.64.0.1 100.127.255.255 168.63.129.16 192.0.0.192
  198.19.0.1 224.0.0.1 255.255.255.255
  [::] [::1] [0:0:0:0:0:0:0:1] [::ffff:127.0.0.1] [::ffff:a00:1] [::10.0.0.1] [64:ff9b::10.0.0.1] [2002:a00:1::]
  [2001::1] [2001:0:1::1] [2001:db8::1] [fc00::1] [fd00:ec2::254] [fe80::1] [fec0::1] [ff02::1]
  localhost LOCALHOST. api.localhost localhost.localdomain ⓛocalhost gpu-1 printer.local metadata.google.internal
  router.home.arpa vllm.default.svc nas.lan:8443`;

test.each(PRIVATE_HOSTS.trim().split(/\s+/))("%s is refused unless private addresses are allowed", (host) => {
  expect(upstreamProblem(`https://${host}/v1`, {})).toMatch(/private.*LANEWAY_ALLOW_PRIVATE_UPSTREAMS=1/);
  expect(upstreamProblem(`https://${host}/v1`, ALLOWED)).toBeNull();
});

test.each([
  "api.openai.com",
  "api.openai.com.",
  "lab.openai.azure.com:8443",
  "local.example.com",
  "10.example.com",
  "пример.рф",
  "172.15.255.255",
  "172.32.0.0",
  "100.128.0.0",
  "[2606:4700::1111]",
  "[2001:4860::8888]",
])("%s is public", (host) => {
  expect(upstreamProblem(`https://${host}/v1`, {})).toBeNull();
});

test("plain HTTP needs the setting to be exactly 1", () => {
  const problem = (value?: string) => upstreamProblem("http://example.com", { LANEWAY_ALLOW_PRIVATE_UPSTREAMS: value });
  for (const value of [undefined, "", "0", "false"]) expect(problem(value)).toMatch(/plain HTTP/);
  expect(problem("1")).toBeNull();
});

test.each(["https://user:hunter2@example.com", "https://hunter2@example.com", "file:///hunter2", "hunter2", ""])(
  "%j is always refused, and never quoted",
  (url) => {
    expect(upstreamProblem(url, ALLOWED)).toMatch(/^(?!.*hunter2)/);
  },
);
