// Every page and dialog, over a fleet whose names, logs and replies are markup.
import { readFileSync } from "node:fs";
import { createRequire } from "node:module";
import { join } from "node:path";
import type { Page } from "playwright-core";
import { afterAll, beforeAll, describe, expect, test, vi } from "vitest";
import { Fleet } from "../harness/fleet.ts";
import { StandInCloud } from "../stand-ins/cloud.ts";
import { installStandIns } from "../stand-ins/install-stand-ins.ts";
import { DESKTOP, PHONE, settled, signInWithKey } from "./chromium.ts";
import { dialogClosed, goTo, MARKUP, PATIENTLY, press, rowOf, submit, useBrowser } from "./visit.ts";

const AXE = readFileSync(createRequire(import.meta.url).resolve("axe-core/axe.min.js"), "utf8");
const CONTROLS = "a[href], button:not(:disabled), summary, input, select, textarea";

const fleet = new Fleet({ LANEWAY_ALLOW_PRIVATE_UPSTREAMS: "1" });
const cloud = new StandInCloud(["sk-good-0123456789"]);
const browser = useBrowser();
const ids = { HOST: "", REQUEST: "", MODEL: encodeURIComponent(MARKUP) };
let page: Page;

beforeAll(async () => {
  await Promise.all([fleet.start(), cloud.start()]);
  const standIns = installStandIns(join(fleet.folder, "gpus"), { gpusMib: [16_000, 16_000] });
  const models = [
    { name: MARKUP, source: standIns.safetensors("good", { awakeMib: 9000 }) },
    { name: "broken", source: standIns.gguf("broken", { failStart: `CUDA error: out of memory ${MARKUP}` }) },
  ];
  await fleet.addHost(
    { name: "<i>host", simulated: true, labels: { [MARKUP]: MARKUP }, models },
    { env: standIns.env },
  );
  const chunk = { choices: [{ index: 0, delta: { content: MARKUP }, finish_reason: "stop" }] };
  const default_parameters = { stand_in: { raw: [{ text: `data: ${JSON.stringify(chunk)}\n\ndata: [DONE]\n\n` }] } };
  await fleet.admin("PUT", `/models/${ids.MODEL}`, {
    description: MARKUP,
    default_parameters,
    prices: { input: 1e6, output: 1e6 },
  });
  const team = await fleet.admin("POST", "/teams", {
    name: MARKUP,
    keep_content: true,
    limits: { spend_per_day: 1e6 },
  });
  const { key } = await fleet.admin("POST", "/keys", { name: MARKUP, team_id: team.id });
  await fleet.admin("POST", "/invitations", { email: "mia@example.org" });
  const [answered] = await Promise.all([fleet.chat(MARKUP, {}, { key }), fleet.chat("broken")]);
  ids.REQUEST = answered.headers.get("x-request-id")!;
  ids.HOST = (await fleet.provider("<i>host"))!.id;
  await vi.waitUntil(async () => (await fleet.admin("GET", "/requests")).data.length === 2, PATIENTLY);
  page = await browser.open(fleet.edge.url);
  await page.context().addInitScript(AXE);
  await signInWithKey(page, fleet.edge.adminKey);
});
afterAll(async () => {
  cloud.stop();
  await fleet.stop();
});

async function seriousFindings(on: Page): Promise<string[]> {
  const { violations } = await on.evaluate(() =>
    (globalThis as any).axe.run({ resultTypes: ["violations"], preload: false }),
  );
  return violations
    .filter(({ impact }: any) => impact === "serious" || impact === "critical")
    .flatMap(({ id, nodes }: any) => nodes.map(({ html, failureSummary }: any) => `${id}: ${html} ${failureSummary}`));
}

/** The controls that Tab passes by, of the topmost dialog or else the page. */
async function unreachable(on: Page): Promise<string[]> {
  const amount = await on.evaluate((selector) => {
    const scope = [...document.querySelectorAll("dialog")].at(-1) ?? document;
    const left = new Set([...scope.querySelectorAll(selector)].filter((control) => control.checkVisibility()));
    left.delete(document.activeElement!);
    addEventListener("focusin", ({ target }) => left.delete(target as Element));
    return Object.assign(globalThis, { left }).left.size;
  }, CONTROLS);
  const left = (): Promise<string[]> =>
    on.evaluate(() => [...(globalThis as any).left].filter((each) => each.isConnected).map((each) => each.outerHTML));
  // Boxes that scroll, and the parts of a date, are stops too.
  for (let round = 0; round < 3 && (await left()).length > 0; round++) {
    for (let presses = 0; presses < amount + 2; presses++) await on.keyboard.press("Tab");
  }
  return left();
}

async function inspect(on: Page): Promise<void> {
  await settled(on);
  expect(await on.locator("img, b").count(), "markup").toBe(0);
  await on.emulateMedia({ colorScheme: "light" });
  expect(await seriousFindings(on), "light").toEqual([]);
  await on.emulateMedia({ colorScheme: "dark" });
  expect(await seriousFindings(on), "dark").toEqual([]);
  expect(await unreachable(on), "keyboard").toEqual([]);
  await on.setViewportSize(PHONE);
  const overflowPx = (): Promise<number> =>
    on.evaluate(() =>
      Math.max(...[...document.querySelectorAll("html, dialog")].map((box) => box.scrollWidth - box.clientWidth)),
    );
  await expect.poll(overflowPx, { ...PATIENTLY, message: "phone" }).toBe(0);
  await on.setViewportSize(DESKTOP);
}

test("a cloud is added, tested and given new keys", async () => {
  await goTo(page, "Providers");
  await press(page, "Add a cloud");
  await submit(page, "Add", {
    Name: MARKUP,
    "Base URL": cloud.baseUrl,
    "API keys": "sk-wrong-0123456789",
    Model: "remote",
  });
  await dialogClosed(page);
  await press(page, "Test");
  await page.getByRole("table").locator(".bad").waitFor();
  await press(page, "Rotate keys");
  await submit(page, "Replace keys", { "New API keys": "sk-good-0123456789" });
  await dialogClosed(page);
  await press(page, "Test");
  await page.getByText("Answered in").waitFor();
  expect(await page.content()).not.toContain("sk-good-0123456789");
});

describe("is accessible in both themes, fits a phone, and keeps markup as text", () => {
  test.each([
    ["/", "simulated"],
    ["/hosts/HOST", "broken failed: out of memory"],
    ["/hosts/HOST/logs?model=broken", `out of memory ${MARKUP}`],
    ["/hosts/HOST/software", "takes no assigned models"],
    ["/hosts/HOST/files", "Nothing is downloaded"],
    ["/add-host", "No token is open"],
    ["/models", MARKUP],
    ["/models?model=MODEL", "Where it runs"],
    ["/providers", MARKUP],
    ["/requests", "Failed"],
    ["/requests?id=REQUEST", "Reply"],
    ["/usage", MARKUP],
    ["/access/keys", MARKUP],
    ["/access/teams", MARKUP],
    ["/access/people", "mia@example.org"],
    ["/access/audit", "Admin key"],
    ["/access/settings", "redirect URI"],
    ["/account", "invite yourself"],
  ])("%s", async (path, text) => {
    await page.goto(path.replace(/HOST|REQUEST|MODEL/, (name) => ids[name as keyof typeof ids]));
    await page.getByRole("main").getByText(text).filter({ visible: true }).first().waitFor();
    await inspect(page);
  });

  test.each([
    ["/access/keys", "New key"],
    ["/models", "Add settings"],
    ["/providers", "Add a cloud"],
  ])("%s, %s", async (path, button) => {
    await page.goto(path);
    await press(page, button);
    await inspect(page);
  });

  test("/playground", async () => {
    await page.goto(`/playground?model=${ids.MODEL}`);
    await page.getByLabel("Message").fill(MARKUP);
    await press(page, "Send");
    await page.getByRole("link", { name: "See the request" }).waitFor();
    await page.getByRole("article", { name: "Reply" }).getByText(MARKUP, { exact: true }).waitFor();
    await inspect(page);
  });

  test("signing in and setting up", async () => {
    const stranger = await browser.open(fleet.edge.url);
    await stranger.context().addInitScript(AXE);
    for (const path of [`/?sign_in_error=${ids.MODEL}`, (await fleet.admin("POST", "/setup-link", {})).path]) {
      await stranger.goto(path);
      await inspect(stranger);
      expect(await stranger.content()).not.toContain("onerror");
    }
    await stranger.close();
  });
});

test("a menu and its dialog work by keyboard, and give the focus back", async () => {
  await page.goto("/access/keys");
  const menu = rowOf(page, "API keys", MARKUP).getByRole("button");
  await menu.press("Enter");
  await page.locator("[role=menuitem]:focus").waitFor();
  await page.keyboard.press("End");
  await page.locator("[role=menuitem]:focus").getByText("Revoke").waitFor();
  await page.keyboard.press("Enter");
  await page.getByRole("dialog", { name: `Revoke ${MARKUP}?` }).waitFor();
  await page.keyboard.press("Escape");
  await menu.and(page.locator(":focus")).waitFor();
});

test("a phone reaches the pages through the menu, and a chosen theme is kept", async () => {
  await page.emulateMedia({ colorScheme: "light" });
  await page.setViewportSize(PHONE);
  await press(page, "Menu");
  await press(page, "Theme");
  await page.getByRole("menuitem", { name: "Dark" }).click();
  await goTo(page, "Usage");
  await page.getByRole("navigation", { name: "Main" }).waitFor({ state: "hidden" });
  await page.reload();
  await settled(page);
  expect(await page.evaluate(() => getComputedStyle(document.documentElement).colorScheme)).toBe("dark");
});

describe("delivery", () => {
  test("a first load takes under 250 kB of compressed JavaScript, all from the edge", async () => {
    const fresh = await browser.open(fleet.edge.url);
    await signInWithKey(fresh, fleet.edge.adminKey);
    await settled(fresh);
    const loads = await fresh.evaluate(() => performance.getEntriesByType("resource").map((entry) => entry.toJSON()));
    const sentBytes = loads
      .filter(({ name }) => name.endsWith(".js"))
      .reduce((sum, load) => sum + load.encodedBodySize, 0);
    expect(sentBytes).toBeGreaterThan(50_000);
    expect(sentBytes).toBeLessThan(250_000);
    expect(loads.filter(({ name }) => !name.startsWith(fleet.edge.url))).toEqual([]);
    await fresh.close();
  });

  test("the page is never cached and its files always are, under a strict policy", async () => {
    const home = await fleet.call("GET", "/", undefined, { key: null });
    expect(home.headers.get("content-security-policy")).toMatch(/^default-src 'none'(?!.*(unsafe|\*|http))/);
    expect(home.headers.get("cache-control")).toBe("no-cache");
    const script = /src="(.+?)"/.exec(await home.text())![1]!;
    const plain = await fleet.call("GET", script, undefined, { key: null, headers: { "accept-encoding": "identity" } });
    expect(plain.headers.get("cache-control")).toContain("immutable");
    expect([plain.headers.get("content-type"), plain.headers.get("content-encoding")]).toEqual([
      "text/javascript; charset=utf-8",
      null,
    ]);
  });

  test.each([
    ["GET", "/assets/ui-gone.js", 404, "no route"],
    ["GET", "/assets/dashboard.html", 404, "no route"],
    ["GET", "/admin/v1/nothing", 404, "no route"],
    ["GET", "/models", 404, "Did you mean /v1/models?"],
    ["POST", "/usage", 405, "takes GET"],
  ])("%s %s stays a JSON %i", async (method, path, status, words) => {
    const response = await fleet.call(method, path);
    expect([response.status, (await response.json()).error.message]).toEqual([status, expect.stringContaining(words)]);
  });
});
