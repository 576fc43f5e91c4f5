import { mkdir, readdir, realpath, rm, stat } from "node:fs/promises";
import { isAbsolute, join, relative } from "node:path";
import { z } from "zod";
import { type ModelConfig, parseSource } from "../../schema/host-config.ts";
import type { ModelFile } from "../../schema/model-files.ts";
import { errorCode } from "../config/file-error.ts";
import type { CachedModel, CacheIndex } from "./cache-index.ts";
import { pidScope, shortHash } from "./cache-lock.ts";
import { pickQuant } from "./gguf-names.ts";
import { readReceipt, writeReceipt } from "./receipt.ts";
import { cacheIdOf, shownSource } from "./source-id.ts";

/** Whether another machine's agent still exists can be told only from its silence. */
const FOREIGN_CLAIM_MS = 30 * 86_400_000;

const claim = z.object({
  machine: z.string(),
  dataDir: z.string(),
  ids: z.array(z.string()),
  /** Files and folders under the models' folder that the config names by path. */
  paths: z.array(z.string()),
  protected: z.array(z.string()),
  budgetBytes: z.number().nullable(),
});
/** What one agent wants kept. It outlasts the process, so that a stopped agent finds its models when it starts. */
export type Claim = z.infer<typeof claim>;

export interface Wishes {
  models: ModelConfig[];
  protected: string[];
  budgetBytes: number | null;
}

export async function claimFor(dataDir: string, wishes: Wishes, { modelsFolder }: CacheIndex): Promise<Claim> {
  const words = wishes.models.flatMap(({ source = "", args, command = [] }) => [source, ...args, ...command]);
  const realFolder = await realpath(modelsFolder).catch(() => modelsFolder);
  const paths = new Set<string>();
  for (const path of words.map((word) => word.replace(/^-[\w-]+=/, "")).filter(isAbsolute)) {
    paths.add(relative(modelsFolder, path)).add(relative(realFolder, await realpath(path).catch(() => path)));
  }
  return {
    machine: pidScope(),
    dataDir,
    ids: wishes.models.flatMap((model) => cacheIdOf(model) ?? []),
    paths: [...paths].filter((path) => !path.startsWith("..")),
    protected: wishes.protected.map(shownSource),
    budgetBytes: wishes.budgetBytes,
  };
}

export function asksForNothing({ ids, paths, protected: sources, budgetBytes }: Claim): boolean {
  return ids.length + paths.length + sources.length === 0 && budgetBytes === null;
}

export async function writeClaim(own: Claim, { folder }: CacheIndex): Promise<void> {
  const path = join(folder, `${shortHash(own.machine + own.dataDir)}.claim`);
  if (asksForNothing(own)) return rm(path, { force: true }).catch(() => {});
  await mkdir(folder, { recursive: true });
  await writeReceipt(path, own);
}

/** Those of agents that still exist, running or not. */
export async function readClaims({ folder }: CacheIndex): Promise<Claim[]> {
  const claims: Claim[] = [];
  for (const name of await readdir(folder).catch(() => [])) {
    const path = join(folder, name);
    const found = name.endsWith(".claim") ? await readReceipt(path, claim) : null;
    if (found === null) continue;
    if (await hasLapsed(found, path)) await rm(path, { force: true }).catch(() => {});
    else claims.push(found);
  }
  return claims;
}

function hasLapsed({ machine, dataDir }: Claim, path: string): Promise<boolean> {
  const isOurs = machine === pidScope();
  return stat(isOurs ? dataDir : path).then(
    ({ mtimeMs }) => !isOurs && Date.now() - mtimeMs > FOREIGN_CLAIM_MS,
    (error: unknown) => errorCode(error) === "ENOENT",
  );
}

export function whyKept(model: CachedModel, claims: Claim[]): ModelFile["kept"] {
  if (model.downloading) return "downloading";
  const holds = (named: string) => model.files.some(({ path }) => path === named || path.startsWith(`${named}/`));
  if (claims.some(({ ids, paths }) => ids.includes(model.id) || paths.some(holds))) return "configured";
  return claims.some((each) => each.protected.some((source) => covers(source, model))) ? "protected" : null;
}

/** A repository covers all its quantisations, and a quantisation is covered however it was asked for. */
function covers(protectedSource: string, { source, files }: CachedModel): boolean {
  const [wanted, held] = [protectedSource, source].map((text) => parseSource(text.toLowerCase()));
  if (wanted?.kind !== "hub" || held?.kind !== "hub") return protectedSource === source;
  if (wanted.repo !== held.repo) return false;
  const weights = files.map(({ path }) => path).filter((path) => !/mmproj/i.test(path));
  return wanted.quant === undefined || wanted.quant === held.quant || pickQuant(weights, wanted.quant) !== undefined;
}
