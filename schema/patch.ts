// The difference between two JSON values. The dashboard imports this file, so it imports nothing.

/** `[value]` replaces, `[]` removes, and an object patches the members that it names: an array's by index. */
export type Patch = [] | [unknown] | { [key: string]: Patch };

type Members = Record<string, unknown>;

/** What turns `before` into `after`, or null if they are equal. Parts that are the same object cost nothing. */
export function diff(before: unknown, after: unknown): Patch | null {
  if (before === after) return null;
  if (after === undefined) return [];
  if (!hasMembers(before) || !hasMembers(after) || lengthOf(before) !== lengthOf(after)) return [after];
  const changes: [string, Patch][] = [];
  for (const key of new Set([...Object.keys(before), ...Object.keys(after)])) {
    const patch = diff(own(before, key), own(after, key));
    if (patch) changes.push([key, patch]);
  }
  return changes.length > 0 ? Object.fromEntries(changes) : null;
}

/** Changes nothing in place. Parts that the patch does not touch stay the same objects, so a page can skip them. */
export function apply<Value>(before: Value, patch: Patch): Value {
  if (Array.isArray(patch)) return patch[0] as Value;
  // By way of a Map, so that a label called "__proto__" is only a label.
  const members = new Map(Object.entries(before as Members));
  for (const [key, change] of Object.entries(patch)) {
    const value = apply(members.get(key), change);
    if (value === undefined) members.delete(key);
    else members.set(key, value);
  }
  return (Array.isArray(before) ? [...members.values()] : Object.fromEntries(members)) as Value;
}

function hasMembers(value: unknown): value is Members {
  return typeof value === "object" && value !== null;
}

function lengthOf(value: Members): number | null {
  return Array.isArray(value) ? value.length : null;
}

function own(members: Members, key: string): unknown {
  return Object.hasOwn(members, key) ? members[key] : undefined;
}
