import type { Bindings } from "../../coordinator/index.ts";

type Range = readonly [first: string, prefixBits: number];

/** IANA's special-purpose blocks, and the public address at which Azure's machines reach their platform. */
const RESERVED_IPV4: readonly Range[] = [
  ["0.0.0.0", 8],
  ["10.0.0.0", 8],
  ["100.64.0.0", 10],
  ["127.0.0.0", 8],
  ["168.63.129.16", 32],
  ["169.254.0.0", 16],
  ["172.16.0.0", 12],
  ["192.0.0.0", 24],
  ["192.0.2.0", 24],
  ["192.88.99.0", 24],
  ["192.168.0.0", 16],
  ["198.18.0.0", 15],
  ["198.51.100.0", 24],
  ["203.0.113.0", 24],
  ["224.0.0.0", 3],
];

/** Outside it are loopback, local and multicast addresses, and the mapped and NAT64 forms of IPv4. */
const GLOBAL_IPV6: Range = ["2000::", 3];
/** Teredo and 6to4, which carry an IPv4 address, and the blocks for protocols and documentation. */
const RESERVED_IPV6: readonly Range[] = [
  ["2001::", 23],
  ["2001:db8::", 32],
  ["2002::", 16],
  ["3fff::", 20],
];

/** Top-level names that no public server has. */
const PRIVATE_NAME = /\.(localhost\d?|localdomain\d?|local|internal|intranet|private|lan|home|corp|svc|arpa)$/;

const HOW_TO_ALLOW = "To allow that, set LANEWAY_ALLOW_PRIVATE_UPSTREAMS=1 on the edge";

/** Why the edge may not call `url`, as words that follow "the URL". It never quotes the URL, which may hold a secret. */
export function upstreamProblem(
  url: string,
  bindings: Pick<Bindings, "LANEWAY_ALLOW_PRIVATE_UPSTREAMS">,
): string | null {
  // The parser turns every spelling of an address (octal, hex, short, full-width, percent-encoded) into one.
  const parsed = URL.parse(url);
  if (parsed?.protocol !== "https:" && parsed?.protocol !== "http:") return "is not an HTTP or HTTPS URL";
  if (parsed.username || parsed.password) return "holds a user name or password. Put those in api_keys or headers";
  if (bindings.LANEWAY_ALLOW_PRIVATE_UPSTREAMS === "1") return null;
  if (!isPublicHost(parsed.hostname)) return `names a private or reserved address. ${HOW_TO_ALLOW}`;
  return parsed.protocol === "http:" ? `is plain HTTP, which would expose keys and prompts. ${HOW_TO_ALLOW}` : null;
}

/** For the `hostname` of a parsed URL. What a name resolves to is for the runtime to check. */
export function isPublicHost(hostname: string): boolean {
  const host = hostname.replace(/(?<!\.)\.+$/, "");
  if (host.startsWith("[")) {
    const address = host.slice(1, -1);
    return inRange(address, GLOBAL_IPV6) && !RESERVED_IPV6.some((range) => inRange(address, range));
  }
  if (/^\d+(\.\d+){3}$/.test(host)) return !RESERVED_IPV4.some((range) => inRange(host, range));
  // A name without a dot is looked up on the local network, and one that ends in a number is no name at all.
  return /\.[a-z][^.]*$/.test(host) && !host.includes("..") && !PRIVATE_NAME.test(host);
}

function inRange(address: string, [first, prefixBits]: Range): boolean {
  return leadingBits(address) >>> (32 - prefixBits) === leadingBits(first) >>> (32 - prefixBits);
}

/** The first 32 bits, which are all that any range here looks at. */
function leadingBits(address: string): number {
  if (!address.includes(":")) return address.split(".").reduce((bits, part) => bits * 256 + Number(part), 0);
  const [high = 0, low = 0] = address.split(":", 2).map((group) => Number.parseInt(group || "0", 16));
  return high * 65_536 + low;
}
