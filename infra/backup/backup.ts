import { createHash } from "node:crypto";
import {
  createReadStream,
  createWriteStream,
  existsSync,
  mkdtempSync,
  readdirSync,
  renameSync,
  statSync,
  writeFileSync,
} from "node:fs";
import { dirname, join } from "node:path";
import { pipeline } from "node:stream/promises";
import { createGzip } from "node:zlib";
import { create } from "tar";
import project from "../../package.json" with { type: "json" };
import { Failure, messageOf } from "../../schema/failure.ts";
import { DataFile } from "../launcher/data-dir.ts";
import { removeAtExit } from "../launcher/private-folder.ts";
import { FORMAT, MANIFEST_NAME, type Manifest, type ManifestFile, manifest } from "./manifest.ts";
import { snapshot } from "./snapshot.ts";

const ARCHIVE_NAME = "archive";

/** Writes a self-hosted edge's state and secrets to a new .tar.gz file, which is whole or absent. */
export async function backUp(
  dataDir: string,
  file: string,
  env: NodeJS.ProcessEnv,
): Promise<{ manifest: Manifest; pausedMs: number | null }> {
  if (!existsSync(join(dataDir, DataFile.state))) {
    throw new Failure(`No edge has run from ${dataDir}. Name its data folder with --data-dir.`);
  }
  if (existsSync(join(dataDir, DataFile.restoring))) throw new Failure(`A restore into ${dataDir} has not finished.`);
  if (existsSync(file)) throw new Failure(`${file} exists already. Name a new file.`);
  let remove = () => {};
  try {
    // Beside the archive, since /tmp is often small, and a rename cannot cross disks.
    const folder = mkdtempSync(join(dirname(file), ".laneway-backup-"));
    remove = removeAtExit(folder);
    const pausedMs = await snapshot(dataDir, folder, env);
    const written = await pack(folder);
    renameSync(join(folder, ARCHIVE_NAME), file);
    return { manifest: written, pausedMs };
  } catch (error) {
    throw error instanceof Failure ? error : new Failure(`Cannot back up to ${file} (${messageOf(error)}).`);
  } finally {
    remove();
  }
}

async function pack(folder: string): Promise<Manifest> {
  const paths = readdirSync(folder, { recursive: true, encoding: "utf8" })
    .filter((path) => statSync(join(folder, path)).isFile())
    .sort();
  const files: ManifestFile[] = [];
  for (const path of paths) files.push(await describe(folder, path));
  const contents = { format: FORMAT, version: project.version, created_at: new Date().toISOString(), files };
  // A backup that a restore would refuse is worse than none.
  const issue = manifest.safeParse(contents).error?.issues[0];
  if (issue) {
    const stray = paths[Number(issue.path[1])];
    throw new Failure(
      stray ? `${stray} is not the edge's. Move it out of the data folder.` : "The state has too many files.",
    );
  }
  writeFileSync(join(folder, MANIFEST_NAME), `${JSON.stringify(contents, null, 2)}\n`);
  await pipeline(
    create({ cwd: folder, portable: true, strict: true }, [MANIFEST_NAME, ...paths]),
    createGzip(),
    createWriteStream(join(folder, ARCHIVE_NAME), { mode: 0o600, flush: true }),
  );
  return contents;
}

async function describe(folder: string, path: string): Promise<ManifestFile> {
  const hash = createHash("sha256");
  await pipeline(createReadStream(join(folder, path)), hash);
  return { path, size_bytes: statSync(join(folder, path)).size, sha256: hash.digest("hex") };
}
