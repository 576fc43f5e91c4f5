import {
  existsSync,
  lstatSync,
  readdirSync,
  readFileSync,
  renameSync,
  rmSync,
  symlinkSync,
  utimesSync,
  writeFileSync,
} from "node:fs";
import { dirname, join } from "node:path";
import * as fc from "fast-check";
import { describe, expect, onTestFinished, test } from "vitest";
import { hostConfig, modelConfig } from "../../schema/host-config.ts";
import { downloadList, modelFileList } from "../../schema/model-files.ts";
import { MIB } from "../../schema/units.ts";
import { type HubOptions, startHub, startServer } from "../../test/stand-ins/hub.ts";
import { type JudgedModel, planCleanUp } from "./clean-up.ts";
import { fetchModel, GatedRepo, NoRoom } from "./fetch-model.ts";
import { ModelStore } from "./model-store.ts";
import { cacheIdOf } from "./source-id.ts";
import { scratchContext, scratchFolder } from "./testing/scratch-context.ts";

const PATIENT = { timeout: 15_000 };
const mib = (count: number) => Buffer.alloc(count * MIB, "x");
const REPOS = {
  "o/a": { "a-Q4_K_M.gguf": mib(1) },
  "o/b": { "b.gguf": mib(1) },
  "o/c": { "c.gguf": mib(1) },
  "o/split": { "s-00001-of-00002.gguf": "tiny", "s-00002-of-00002.gguf": mib(4) },
  "o/vision": { "v-Q4_0.gguf": mib(1), "v-Q8_0.gguf": mib(1), "mmproj-F16.gguf": mib(1) },
};
const modelOf = (source: string) => modelConfig.parse({ name: "m", source });

async function setUp(options: Partial<HubOptions> = {}) {
  const hub = await startHub({ repos: REPOS, ...options });
  onTestFinished(hub.stop);
  const context = scratchContext({ HF_ENDPOINT: hub.url });
  let uses = 0;
  /** One more agent on the same cache. */
  const agent = async (config: object = {}, sources: string[] = []) => {
    const dataDir = scratchFolder();
    const store = new ModelStore(context, { dataDir, onChange() {} });
    const serve = (served: string[]) => store.configure(hostConfig.parse(config), served.map(modelOf));
    await serve(sources);
    const fetch = async (source: string, signal = context.signal) => {
      const files = await fetchModel(modelOf(source), { ...context, signal, store });
      // A second apart, whatever the file system's clock.
      uses++;
      utimesSync(store.index.recordPath(cacheIdOf(modelOf(source))!), uses, uses);
      return files;
    };
    return { store, dataDir, serve, fetch };
  };
  const listed = async () => modelFileList.parse(await new ModelStore(context).list()).items;
  const sources = async () => (await listed()).map(({ source }) => source);
  const downloads = () => hub.requests.filter((path) => path.includes("/resolve/"));
  return { hub, context, agent, listed, sources, downloads };
}

describe("a disk budget", () => {
  test("refuses a model that cannot fit, with both sizes, before any download or removal", async () => {
    const { agent, sources, downloads } = await setUp();
    const { fetch } = await agent({ disk_budget: "3 MiB" });
    await fetch("hf:o/a");
    const refusal = await fetch("hf:o/split").catch((error) => error);
    expect(refusal).toBeInstanceOf(NoRoom);
    expect(refusal.message).toMatch(/^hf:o\/split needs 4.2 MB, but disk_budget is 3.1 MB; raise it/);
    expect([await sources(), downloads().length]).toEqual([["hf:o/a"], 1]);
  });

  test("makes room by removing the least recently used, and no more", async () => {
    const { agent, sources, context } = await setUp();
    const { store, fetch } = await agent({ disk_budget: "2 MiB" });
    await fetch("hf:o/a");
    const b = await fetch("hf:o/b");
    store.noteUse(modelOf("hf:o/a"));
    await expect.poll(sources, PATIENT).toEqual(["hf:o/b", "hf:o/a"]);
    await fetch("hf:o/c");
    expect((await sources()).sort()).toEqual(["hf:o/a", "hf:o/c"]);
    expect(existsSync(dirname(b.path))).toBe(false);
    expect(context.said).toContain("Removing hf:o/b, the least recently used, to fit hf:o/c.");
    expect(store.disk()).toMatchObject({ used_bytes: 2 * MIB, reserved_bytes: 0, budget_bytes: 2 * MIB });
  });

  test("removes nothing for a model that the hub then withholds", async () => {
    const { agent, sources, context } = await setUp({ token: "secret" });
    const { fetch } = await agent({ disk_budget: "1 MiB" });
    context.env.HF_TOKEN = "secret";
    await fetch("hf:o/a");
    context.env.HF_TOKEN = "revoked";
    await expect(fetch("hf:o/b")).rejects.toBeInstanceOf(GatedRepo);
    expect(await sources()).toEqual(["hf:o/a"]);
  });

  test("counts another agent's running download, and frees its room when it is given up", async () => {
    const { agent, listed } = await setUp({ faults: ["stall"] });
    const [first, second] = [await agent(), await agent()];
    const budget = await agent({ disk_budget: "1 MiB" });
    const leaving = new AbortController();
    const stalled = first.fetch("hf:o/a", leaving.signal).catch(String);
    await expect.poll(() => first.store.downloads()[0]?.done_bytes, PATIENT).toBe(MIB / 2);
    expect((await second.store.list()).disk).toMatchObject({ used_bytes: MIB / 2, reserved_bytes: MIB / 2 });
    await expect(budget.fetch("hf:o/b")).rejects.toThrow(/of which 1.0 MB is held by models that are .* downloading/);
    expect((await second.store.cleanUp({ preview: false })).removed).toEqual([]);

    leaving.abort();
    await stalled;
    expect(await listed()).toMatchObject([{ source: "hf:o/a", complete: false, size_bytes: MIB / 2, kept: null }]);
    await budget.fetch("hf:o/b");
    expect(await listed()).toMatchObject([{ source: "hf:o/b", complete: true }]);
  });

  test("admits only as many of the downloads that start together as fit", async () => {
    const { agent } = await setUp();
    const all = ["hf:o/a", "hf:o/b", "hf:o/c"];
    const agents = await Promise.all(all.map((source) => agent({ disk_budget: "2 MiB" }, [source])));
    const results = await Promise.allSettled(agents.map(({ fetch }, at) => fetch(all[at]!)));
    expect(results.map(({ status }) => status).sort()).toEqual(["fulfilled", "fulfilled", "rejected"]);
  });

  test("holds for a split file at a URL, and for one of a length that is not announced", async () => {
    const { hub, agent, listed } = await setUp();
    const endless = await startServer((_, response) => response.write(mib(16)));
    onTestFinished(endless.stop);
    const { store, fetch } = await agent({ disk_budget: "3 MiB" });
    const folder = `${hub.url}/o/split/resolve/main`;
    await expect(fetch(`${folder}/s-00001-of-00002.gguf?signature=secret`)).rejects.toThrow(/gguf needs 4.2 MB/);
    expect(await listed()).toEqual([]);
    await expect(fetch(`${endless.url}/m.gguf`)).rejects.toBeInstanceOf(NoRoom);
    expect(store.disk()?.used_bytes).toBeLessThanOrEqual(3 * MIB);
  });

  test("is not needed to refuse what the disk cannot hold, and without one nothing is removed", async () => {
    const { agent, sources } = await setUp();
    const huge = await startServer((_, response) => response.writeHead(200, { "content-length": 1e15 }).write("GGUF"));
    onTestFinished(huge.stop);
    const { fetch } = await agent();
    await fetch("hf:o/a");
    await expect(fetch(`${huge.url}/m.gguf`)).rejects.toThrow(/needs 1000 TB, but the disk of .* has .*B free/);
    expect(await sources()).toEqual(["hf:o/a"]);
  });
});

describe("a clean-up", () => {
  test("does what its preview said, oldest first, and the preview nothing", async () => {
    const { agent, sources } = await setUp();
    const { store, fetch } = await agent();
    for (const source of ["hf:o/b", "hf:o/c", "hf:o/a"]) await fetch(source);
    const preview = await store.cleanUp({ preview: true, free_bytes: MIB + 1 });
    expect(preview).toMatchObject({ removed: [{ source: "hf:o/b" }, { source: "hf:o/c" }], freed_bytes: 2 * MIB });
    expect(await sources()).toHaveLength(3);
    const done = await store.cleanUp({ preview: false, ids: preview.removed.map(({ id }) => id) });
    expect(done).toMatchObject({ removed: preview.removed, freed_bytes: 2 * MIB, disk: { used_bytes: MIB } });
    expect(await sources()).toEqual(["hf:o/a"]);
  });

  test("keeps what any agent serves, by source or by path, or protects, until its data folder goes", async () => {
    const { agent, listed } = await setUp();
    const { store, fetch } = await agent();
    await fetch("hf:o/a");
    await fetch("hf:o/b");
    const link = join(scratchFolder(), "link.gguf");
    symlinkSync((await fetch("hf:o/c")).path, link);
    const other = await agent({ protected: ["hf:O/A:q4_k_m"] }, ["hf:o/b", link]);
    const items = await listed();
    expect(items.map(({ kept }) => kept)).toEqual(["protected", "configured", "configured"]);
    expect((await store.cleanUp({ preview: false })).removed).toEqual([]);

    await other.serve([link]);
    const ids = [items[1]!.id, items[0]!.id];
    await expect(store.cleanUp({ preview: false, ids })).rejects.toThrow(/o\/a is protected.*Nothing was removed/);
    await expect(store.cleanUp({ preview: false, ids: ["0".repeat(16)] })).rejects.toThrow(/No downloaded model/);
    expect((await store.cleanUp({ preview: false })).removed).toMatchObject([{ source: "hf:o/b" }]);
    rmSync(other.dataDir, { recursive: true });
    expect((await store.cleanUp({ preview: false })).removed).toHaveLength(2);
  });

  test("leaves a file that a remaining model shares, and counts it once", async () => {
    const { agent } = await setUp();
    const { store, fetch, serve } = await agent({}, ["hf:o/vision:Q8_0"]);
    await fetch("hf:o/vision:Q4_0");
    const { projector } = await fetch("hf:o/vision:Q8_0");
    expect(store.disk()?.used_bytes).toBe(3 * MIB);
    expect((await store.cleanUp({ preview: false })).freed_bytes).toBe(MIB);
    expect(existsSync(projector!.path)).toBe(true);
    await serve([]);
    expect((await store.cleanUp({ preview: false })).freed_bytes).toBe(2 * MIB);
    expect(readdirSync(store.index.modelsFolder, { recursive: true })).toEqual(["index"]);
  });

  test("deletes nothing of the owner's: a file beside, a file in place of, or a link and its target", async () => {
    const { agent } = await setUp();
    const { store, fetch } = await agent();
    const [a, b, c] = [await fetch("hf:o/a"), await fetch("hf:o/b"), await fetch("hf:o/c")];
    const beside = join(dirname(a.path), "mine.gguf");
    writeFileSync(beside, "mine");
    writeFileSync(b.path, "tuned");
    const moved = join(scratchFolder(), "c.gguf");
    renameSync(c.path, moved);
    symlinkSync(moved, c.path);

    expect((await store.cleanUp({ preview: false })).freed_bytes).toBe(MIB);
    expect([a.path, beside, b.path, moved].map(existsSync)).toEqual([false, true, true, true]);
    expect(lstatSync(c.path).isSymbolicLink()).toBe(true);

    // Nor does a new download take them over, or write over them.
    await fetch("hf:o/c");
    await fetch("hf:o/b");
    expect((await store.cleanUp({ preview: false })).freed_bytes).toBe(MIB);
    const [aside = ""] = readdirSync(dirname(b.path));
    expect([readFileSync(join(dirname(b.path), aside), "utf8"), existsSync(c.path)]).toEqual(["tuned", true]);
  });

  test("never plans to delete a file that a model left behind needs", () => {
    const model = fc.record({ paths: fc.uniqueArray(fc.nat(8)), kept: fc.constantFrom(null, null, "protected") });
    const property = fc.property(fc.array(model), fc.nat(12), (drawn, wantedBytes) => {
      const models = drawn.map(({ paths, kept }) => {
        return {
          kept,
          files: paths.map((path) => ({ path: `${path}`, heldBytes: 1, pendingBytes: 0 })),
        } as JudgedModel;
      });
      const { steps, freedBytes } = planCleanUp(models, models, wantedBytes);
      const deleted = steps.flatMap(({ files }) => files.map(({ path }) => path));
      const left = models.filter((each) => !steps.some((step) => step.model === each));
      expect(left.flatMap(({ files }) => files).filter(({ path }) => deleted.includes(path))).toEqual([]);
      expect(steps.filter((step) => step.model.kept)).toEqual([]);
      expect(freedBytes).toBe(new Set(deleted).size);
      if (freedBytes < wantedBytes) expect(left.filter(({ kept }) => !kept)).toEqual([]);
    });
    fc.assert(property, { seed: 9 });
  });
});

test("a download shows its progress over all the model's files, and holds up no other", async () => {
  const { agent } = await setUp({ faults: ["ignore-range", "stall"] });
  const { store, fetch } = await agent();
  const leaving = new AbortController();
  const stalled = fetch("hf:o/vision:Q4_0", leaving.signal).catch(String);
  await expect.poll(() => store.downloads()[0]?.seconds_left, PATIENT).toBeGreaterThan(0);
  await expect.poll(() => store.downloads()[0]?.done_bytes, PATIENT).toBe(1.5 * MIB);
  expect(downloadList.parse(store.downloads())).toMatchObject([
    { model: "m", file: "v-Q4_0.gguf", total_bytes: 2 * MIB, bytes_per_second: expect.any(Number) },
  ]);
  await fetch("hf:o/b");
  leaving.abort();
  await stalled;
  expect(store.downloads()).toEqual([]);
});
