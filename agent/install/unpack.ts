import { symlink } from "node:fs/promises";
import { basename, join } from "node:path";
import { Failure, messageOf } from "../../schema/failure.ts";

const SIBLING_LINK = /^[^/]+\/(\w[\w.+-]*)$/;
const SIBLING_NAME = /^\w[\w.+-]*$/;

/** Unpacks a .tar.gz into `folder`, without its top folder. With `only`, just that entry. */
export async function unpack(archive: string, folder: string, only?: string): Promise<void> {
  // Most agents never unpack anything, and need not hold its code in memory.
  const { extract, ReadEntry } = await import("tar");
  // Shared libraries come as links to links, which tar refuses. Links between neighbours cannot lead out of the
  // folder, so those are made here, last, and all others are dropped.
  const links: { name: string; target: string }[] = [];
  const filter = (path: string, entry: unknown) => {
    if (only !== undefined && path !== only) return false;
    if (!(entry instanceof ReadEntry) || entry.type !== "SymbolicLink") return true;
    const name = SIBLING_LINK.exec(path)?.[1];
    if (name && entry.linkpath && SIBLING_NAME.test(entry.linkpath)) links.push({ name, target: entry.linkpath });
    return false;
  };
  try {
    await extract({ file: archive, cwd: folder, strip: 1, strict: true, preserveOwner: false, filter });
    for (const { name, target } of links) await symlink(target, join(folder, name));
  } catch (error) {
    throw new Failure(`Cannot unpack ${basename(archive)}: ${messageOf(error)}`);
  }
}
