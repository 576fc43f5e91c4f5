const GROUPS = 8;

/** What one client holds: an IPv4 address, or the /64 around an IPv6 one, within which it can move at will. */
export function networkOf(address: string): string {
  const canonical = URL.parse(`http://[${address}]`)?.hostname.slice(1, -1);
  if (canonical === undefined) return address;
  if (canonical.startsWith("::ffff:")) return canonical;
  const [head = [], tail = []] = canonical.split("::").map((part) => part.split(":").filter(Boolean));
  const zeros = Array<string>(GROUPS - head.length - tail.length).fill("0");
  return [...head, ...zeros, ...tail].slice(0, GROUPS / 2).join(":");
}
