import { readdirSync } from "node:fs";
import { afterAll, beforeAll, expect, test } from "vitest";
import { Fleet } from "../harness/fleet.ts";
import { LivePage } from "../harness/live-page.ts";
import { installStandIns } from "../stand-ins/install-stand-ins.ts";

const fleet = new Fleet();

/** workerd closes an object's database as the object leaves memory, and SQLite then removes its log. */
function awake(): string[] {
  const files = readdirSync(fleet.edge.dataDir, { recursive: true, encoding: "utf8" });
  return ["Coordinator", "Fleet", "Live"].filter((name) =>
    files.some((file) => new RegExp(`\\b${name}/[0-9a-f]{64}\\.sqlite-wal$`).test(file)),
  );
}

beforeAll(async () => {
  const standIns = installStandIns(`${fleet.folder}/stand-ins`, { gpusMib: [12_000] });
  await fleet.start();
  await fleet.addHost({ name: "gpu-1", models: [{ name: "a", source: standIns.gguf("a") }] }, { env: standIns.env });
});
afterAll(() => fleet.stop());

test("heartbeats reach an open dashboard; once it closes, an idle fleet's objects hibernate, and wake as they were", async () => {
  const open = () => LivePage.open(fleet.edge.url, { authorization: `Bearer ${fleet.edge.adminKey}` });
  expect((await fleet.chat("a")).status).toBe(200);
  const page = await open();
  const heardAt = () => Date.parse(page.host("gpu-1")?.last_heard_at ?? "");
  const first = heardAt();
  await expect.poll(heardAt).toBeGreaterThan(first + 8000);
  expect(awake()).toEqual(["Coordinator", "Fleet", "Live"]);
  await page.close();

  await expect.poll(awake, { timeout: 70_000, interval: 500 }).toEqual([]);
  const again = await open();
  const { connected_at } = page.host("gpu-1")!;
  expect(again.host("gpu-1")).toMatchObject({ status: "online", connected_at, lanes: [{ state: "ready" }] });
  expect((await fleet.chat("a")).status).toBe(200);
  const { data } = await fleet.admin("GET", "/events");
  expect(data.filter(({ action }: { action: string }) => action.endsWith("connect"))).toHaveLength(1);
  await again.close();
});
