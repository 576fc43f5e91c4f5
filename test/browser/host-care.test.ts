import { join } from "node:path";
import type { Page } from "playwright-core";
import { afterAll, beforeAll, expect, test } from "vitest";
import { Fleet } from "../harness/fleet.ts";
import { type StandIn, startHub } from "../stand-ins/hub.ts";
import { ggufBytes, installStandIns } from "../stand-ins/install-stand-ins.ts";
import { signInWithKey } from "./chromium.ts";
import { choose, dialogClosed, goTo, press, REFUSED, rowOf, submit, useBrowser } from "./visit.ts";

const fleet = new Fleet();
const browser = useBrowser();
let hub: StandIn;
let page: Page;

beforeAll(async () => {
  const header = ggufBytes({ "general.architecture": "llama", "llama.context_length": 4096 });
  const file = Buffer.concat([header, Buffer.alloc(4 * 2 ** 20)]);
  const repos = {
    "lab/stuck": { "stuck-Q4_K_M.gguf": file },
    "lab/tiny": { "tiny-Q4_K_M.gguf": file.subarray(0, -1) },
  };
  [hub] = await Promise.all([startHub({ repos, faults: ["stall"] }), fleet.start()]);
  const { env } = installStandIns(join(fleet.folder, "gpus"), { gpusMib: [16_000] });
  const config = { name: "open", allow_admin: { models: true, engines: true } };
  await fleet.addHost(config, { env: { ...env, HF_ENDPOINT: hub.url } });
  page = await browser.open(fleet.edge.url);
  await signInWithKey(page, fleet.edge.adminKey);
  await goTo(page, "open");
  await goTo(page, "Models and engines");
});
afterAll(() => Promise.all([fleet.stop(), hub.stop()]));

async function unassign(model: string): Promise<void> {
  await choose(page, `More for ${model}`, "Unassign");
  await submit(page, "Unassign");
  await page.getByText("No model is assigned").waitFor();
}

test("a download shows its progress", async () => {
  browser.tolerate(REFUSED);
  await press(page, "Assign a model");
  await submit(page, "Assign", { Name: "stuck", Source: "/a/local/path.gguf" });
  await page.getByRole("alert").getByText("must be hf:owner/repo").waitFor();
  await submit(page, "Assign", { Source: "hf:lab/stuck" });
  await page.getByRole("region", { name: "Downloads" }).getByText("of 4 MiB").waitFor();
  await unassign("stuck");
});

test("an assigned model's files are kept while it is assigned, and then cleaned up after a preview", async () => {
  await press(page, "Assign a model");
  await submit(page, "Assign", { Name: "tiny", Source: "hf:lab/tiny", "Memory (MiB)": "2000" });
  await rowOf(page, "Assigned models", "Done").waitFor();
  await goTo(page, "Files");
  await rowOf(page, "Model files", "lab/tiny").getByText("In use").waitFor();

  await goTo(page, "Models and engines");
  await unassign("tiny");
  await goTo(page, "Files");
  await press(rowOf(page, "Model files", "lab/tiny"), "Delete");
  await rowOf(page, "Files to delete", "lab/tiny").waitFor();
  const sources = async (): Promise<string> =>
    JSON.stringify((await fleet.admin("GET", "/providers/open/files")).items);
  expect(await sources()).toContain("lab/tiny");
  await submit(page, "Delete");
  await page.getByText("Freed 4 MiB").waitFor();
  expect(await sources()).not.toContain("lab/tiny");
});

test("an engine version that cannot be had says so", async () => {
  await goTo(page, "Models and engines");
  await choose(page, "More for llama.cpp", "Set version");
  await submit(page, "Save", { Version: "9.9.9" });
  await dialogClosed(page);
  await rowOf(page, "Engines", "9.9.9").getByText("Failed", { exact: true }).waitFor();
});

test("a removed host is gone from the overview", async () => {
  await choose(page, "More actions", "Remove host");
  await submit(page, "Remove");
  await page.getByText("No hosts yet").waitFor();
  expect(await fleet.provider("open")).toBeUndefined();
});
