import { createHash } from "node:crypto";
import { existsSync, mkdirSync, readdirSync, readFileSync, rmSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { gzipSync } from "node:zlib";
import { Header, type HeaderData } from "tar";
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from "vitest";
import { restore } from "../../infra/backup/restore.ts";
import { visitHolder } from "../../infra/launcher/folder-lock.ts";
import { requestPause } from "../../infra/launcher/pause.ts";
import { Fleet } from "../harness/fleet.ts";
import { finishLaneway } from "../harness/run-laneway.ts";
import { StandInCloud } from "../stand-ins/cloud.ts";
import { installStandIns } from "../stand-ins/install-stand-ins.ts";

const PRIVATE_UPSTREAMS = { LANEWAY_ALLOW_PRIVATE_UPSTREAMS: "1" };
const fleet = new Fleet({ ...PRIVATE_UPSTREAMS, LANEWAY_SECRET_KEY: "only in the first edge's environment" });
const inFolder = (name: string) => join(fleet.folder, name);
const archive = inFolder("live.tar.gz");
beforeAll(() => fleet.start());
afterAll(() => fleet.stop());

test("a backup of a busy edge brings back its keys, hosts, cloud secrets and records", async () => {
  const cloud = await new StandInCloud().start();
  onTestFinished(() => cloud.stop());
  await fleet.admin("POST", "/providers", {
    name: "cloud",
    kind: "cloud",
    base_url: cloud.baseUrl,
    api_keys: ["sk-kept-secret"],
    models: [{ name: "far" }],
  });
  const standIns = installStandIns(inFolder("stand-ins"));
  await fleet.addHost(
    { name: "gpu", models: [{ name: "near", source: standIns.gguf("near") }] },
    { env: standIns.env },
  );
  const { key } = await fleet.admin("POST", "/keys", { name: "old" });
  const response = await fleet.chat("near", {}, { key });
  await response.text();
  const recorded = async () => JSON.stringify(await fleet.admin("GET", "/requests"));
  await expect.poll(recorded).toContain(response.headers.get("x-request-id"));

  const { dataDir } = fleet.edge;
  let isDone = false;
  const backup = finishLaneway(["backup", archive, "--data-dir", dataDir]).finally(() => (isDone = true));
  while (!isDone) await fleet.admin("POST", "/keys", { name: "meanwhile" });
  expect(await backup).toEqual({ code: 0, stdout: `${archive}\n`, stderr: expect.stringContaining("paused for") });
  expect(statSync(archive).mode & 0o777).toBe(0o600);
  const later = await fleet.admin("POST", "/keys", { name: "too late" });

  await fleet.edge.stop();
  rmSync(dataDir, { recursive: true });
  expect(await finishLaneway(["restore", archive, "--data-dir", dataDir])).toMatchObject({ code: 0, stderr: "" });
  fleet.edgeEnv = PRIVATE_UPSTREAMS;
  await fleet.start();
  expect(await recorded()).toContain(response.headers.get("x-request-id"));
  await expect.poll(async () => (await fleet.chat("near", {}, { key })).status).toBe(200);
  expect((await fleet.chat("far", {}, { key })).status).toBe(200);
  expect(JSON.stringify(cloud.requests)).toContain("sk-kept-secret");
  expect((await fleet.chat("near", {}, { key: later.key })).status).toBe(401);
});

test("an edge goes on when the backup that paused it dies", async () => {
  const socket = (await visitHolder(fleet.edge.dataDir, "edge"))!;
  await requestPause(socket);
  const health = fetch(`${fleet.edge.url}/health`);
  socket.destroy();
  expect((await health).status).toBe(200);
});

test("neither command touches what is there", async () => {
  const { dataDir } = fleet.edge;
  await expect(restore(archive, dataDir)).rejects.toThrow(/Another Laneway edge is using/);
  await expect(restore(archive, inFolder("stand-ins"))).rejects.toThrow(/is not empty/);
  expect((await finishLaneway(["backup", archive, "--data-dir", dataDir])).stderr).toContain("exists already");
});

test("no edge starts on a restore that was killed; a second one finishes it, and can be backed up at rest", async () => {
  const dataDir = inFolder("killed");
  for (const name of ["restoring", "state"]) mkdirSync(join(dataDir, name), { recursive: true });
  expect((await finishLaneway(["serve", "--port", "0", "--data-dir", dataDir])).stderr).toContain("did not finish");
  const { files } = await restore(archive, dataDir);
  expect(readdirSync(dataDir).sort()).toEqual(["admin-key", "secret-key", "state"]);
  await finishLaneway(["backup", inFolder("rest.tar.gz"), "--data-dir", dataDir]);
  expect((await restore(inFolder("rest.tar.gz"), inFolder("again"))).files).toEqual(files);
});

describe("restore leaves nothing of", () => {
  type Entry = HeaderData & { text?: string };
  const listing = (path: string) => ({ path, size_bytes: 3, sha256: createHash("sha256").update("key").digest("hex") });
  const KEY = { path: "admin-key", text: "key" };

  function forged(entries: Entry[], fields: object = {}, tail = Buffer.alloc(1024)): Buffer {
    const manifest = {
      format: 1,
      version: "0.0.1",
      created_at: "2030-01-01T00:00:00Z",
      files: [listing("admin-key")],
      ...fields,
    };
    const blocks = [{ path: "manifest.json", text: JSON.stringify(manifest) }, ...entries].map(
      ({ text = "", ...data }) => {
        const block = Buffer.alloc(512 + Math.ceil(text.length / 512) * 512);
        new Header({ type: "File", size: text.length, ...data }).encode(block);
        block.write(text, 512);
        return block;
      },
    );
    return gzipSync(Buffer.concat([...blocks, tail]), { level: 1 });
  }

  test.each<[string, () => Buffer, RegExp]>([
    ["a file that is no archive", () => Buffer.from("hello"), /damaged/],
    ["an archive that is cut short", () => readFileSync(archive).subarray(0, -100), /damaged/],
    ["an empty archive", () => gzipSync(""), /damaged/],
    ["an archive in an archive", () => gzipSync(forged([KEY])), /compressed twice/],
    ["a changed file", () => forged([{ ...KEY, text: "kez" }]), /does not match its checksum/],
    ["a missing file", () => forged([]), /admin-key is missing/],
    ["a file that comes twice", () => forged([KEY, KEY]), /not as its manifest lists it/],
    ["a link", () => forged([{ path: "admin-key", type: "SymbolicLink", linkpath: "../escaped" }]), /not a plain file/],
    [
      "a path that leads out",
      () => forged([{ ...KEY, path: "state/../../../escaped" }], { files: [listing("state/../../../escaped")] }),
      /no edge's data folder/,
    ],
    ["endless padding", () => forged([KEY], {}, Buffer.alloc(40e6)), /longer than its manifest/],
    [
      "more than the disk holds",
      () => forged([], { files: [{ ...listing("admin-key"), size_bytes: 2 ** 52 }] }),
      /the disk has/,
    ],
    ["a newer format", () => forged([], { format: 2, files: "?" }), /newer Laneway/],
    ["a newer version", () => forged([KEY], { version: "999.0.0" }), /newer Laneway/],
  ])("%s", async (_, bytes, pattern) => {
    writeFileSync(inFolder("bad.tar.gz"), bytes());
    await expect(restore(inFolder("bad.tar.gz"), inFolder("refused"))).rejects.toThrow(pattern);
    expect(["refused", "escaped"].filter((name) => existsSync(inFolder(name)))).toEqual([]);
  });
});
