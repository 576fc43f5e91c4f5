/** FNV-1a. Every isolate must get the same number for the same text. */
export function hashText(text: string): number {
  let hash = 0x811c9dc5;
  for (let at = 0; at < text.length; at++) hash = Math.imul(hash ^ text.charCodeAt(at), 0x01000193);
  return hash;
}

/**
 * A rendezvous draw, from 0 to 2^30: whoever draws highest for a subject is its home, and a subject moves only when
 * its home leaves or a higher one joins. The mixing is MurmurHash3's.
 */
export function draw(subject: number, holder: number): number {
  let hash = Math.imul(subject, 0x9e3779b1) ^ holder;
  hash = Math.imul(hash ^ (hash >>> 16), 0x85ebca6b);
  hash = Math.imul(hash ^ (hash >>> 13), 0xc2b2ae35);
  return (hash ^ (hash >>> 16)) >>> 2;
}
