import type { Browser, Locator, Page } from "playwright-core";
import { afterAll, afterEach, beforeAll, expect } from "vitest";
import { launchChromium, openPage, WAIT_MS } from "./chromium.ts";

/** Chromium's own lines for a refused call and a failed connection, which no page can keep out of the console. */
export const REFUSED = /^Failed to load resource: the server responded with a status of 4/;
export const UNREACHABLE = /net::ERR_|^WebSocket connection to /;

/** For Vitest's own waits, which are shorter than a page's. */
export const PATIENTLY = { timeout: WAIT_MS };

export const PASSWORD = "correct horse battery";
export const MARKUP = `<img src=x onerror="alert(1)"><b>bold</b>`;

/** A browser for one test file. Any console error, which includes a breach of the policy, fails its test. */
export function useBrowser(): { open(url: string): Promise<Page>; tolerate(pattern: RegExp): void } {
  let browser: Browser;
  const errors: string[] = [];
  const tolerated: RegExp[] = [];
  beforeAll(async () => {
    browser = await launchChromium();
  });
  afterEach(() => {
    const patterns = tolerated.splice(0);
    expect(errors.splice(0).filter((error) => !patterns.some((pattern) => pattern.test(error)))).toEqual([]);
  });
  afterAll(() => browser?.close());
  return {
    async open(url) {
      const page = await openPage(browser, url, { permissions: ["clipboard-read", "clipboard-write"] });
      page.on("console", (line) => line.type() === "error" && errors.push(`${line.text()} ${line.location().url}`));
      page.on("pageerror", (error) => errors.push(String(error.stack)));
      page.on("dialog", (dialog) => errors.push(`A script opened a dialog: ${dialog.message()}`) && dialog.dismiss());
      return page;
    },
    tolerate: (pattern) => void tolerated.push(pattern),
  };
}

export function press(within: Page | Locator, name: string): Promise<void> {
  return within.getByRole("button", { name, exact: true }).click();
}

export function goTo(page: Page, name: string): Promise<void> {
  return page.getByRole("navigation").getByRole("link", { name }).click();
}

export function rowOf(page: Page, table: string, text: string | RegExp): Locator {
  return page.getByRole("table", { name: table, exact: true }).getByRole("row").filter({ hasText: text });
}

export async function choose(page: Page, menu: string, item: string): Promise<void> {
  await press(page, menu);
  await page.getByRole("menuitem", { name: item }).click();
}

/** Fills the fields of the topmost dialog, by their labels, and presses its button. */
export async function submit(page: Page, button: string, fields: Record<string, string> = {}): Promise<void> {
  const dialog = page.getByRole("dialog").last();
  for (const [label, text] of Object.entries(fields)) await dialog.getByLabel(label, { exact: true }).fill(text);
  await press(dialog, button);
}

export function dialogClosed(page: Page): Promise<void> {
  return page.getByRole("dialog").waitFor({ state: "detached" });
}

/** The secret or command in a block that can be copied. */
export function shown(page: Page, label: string): Promise<string> {
  return page.getByRole("figure", { name: label, exact: true }).innerText();
}

export async function acceptInvitation(page: Page, link: string, name: string): Promise<void> {
  await page.goto(link);
  await page.getByLabel("Name").fill(name);
  await page.getByLabel("Password").fill(PASSWORD);
  await press(page, "Create account");
  await page.getByText("Live", { exact: true }).waitFor();
}
