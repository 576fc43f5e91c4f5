// An admin's first hour, in order: each test goes on from the last.
import { exec } from "node:child_process";
import { mkdirSync } from "node:fs";
import { delimiter, join } from "node:path";
import { promisify } from "node:util";
import type { Page } from "playwright-core";
import { afterAll, beforeAll, expect, test } from "vitest";
import { Fleet } from "../harness/fleet.ts";
import { type LinkProxy, startLinkProxy } from "../harness/link-proxy.ts";
import { type Run, runLaneway, USER_PATH } from "../harness/run-laneway.ts";
import { installStandIns } from "../stand-ins/install-stand-ins.ts";
import { DESKTOP, PHONE } from "./chromium.ts";
import {
  choose,
  dialogClosed,
  goTo,
  PASSWORD,
  PATIENTLY,
  press,
  REFUSED,
  rowOf,
  shown,
  submit,
  UNREACHABLE,
  useBrowser,
} from "./visit.ts";

const fleet = new Fleet();
const browser = useBrowser();
let proxy: LinkProxy;
let page: Page;
let agent: Run | undefined;
let hostName: string;
let key: string;

beforeAll(async () => {
  await fleet.start();
  proxy = await startLinkProxy(fleet.edge.url);
  page = await browser.open(proxy.url);
});
afterAll(async () => {
  await agent?.stop();
  proxy?.close();
  await fleet.stop();
});

async function say(text: string): Promise<void> {
  await page.getByLabel("Message").fill(text);
  await page.keyboard.press("Enter");
}

test("the set-up link makes the first admin, and says why a password will not do", async () => {
  browser.tolerate(REFUSED);
  await page.goto((await fleet.admin("POST", "/setup-link", {})).path);
  await page.getByLabel("Name").fill("Ada");
  await page.getByLabel("Email").fill("ada@example.org");
  await page.getByLabel("Password").fill("short");
  await press(page, "Create account");
  await page.getByRole("alert").getByText("at least 12 characters").waitFor();
  expect(await page.locator(":focus").getAttribute("name")).toBe("password");
  await page.getByLabel("Password").fill(PASSWORD);
  await press(page, "Create account");
  await page.getByText("No hosts yet").waitFor();
  expect(new URL(page.url()).hash).toBe("");
});

test("signing in leads to the page that was asked for", async () => {
  browser.tolerate(REFUSED);
  await choose(page, "Ada", "Sign out");
  await page.getByRole("heading", { name: "Sign in" }).waitFor();
  await page.goto("/requests?outcome=failed");
  await page.getByLabel("Email").fill("ada@example.org");
  await page.getByLabel("Password").fill("not the password");
  await press(page, "Sign in");
  await page.getByRole("alert").waitFor();
  await page.getByLabel("Password").fill(PASSWORD);
  await press(page, "Sign in");
  await page.getByText("No request matches").waitFor();
  expect(await page.getByLabel("Outcome").inputValue()).toBe("failed");
});

test("the command that the page gives adds a host, which appears", async () => {
  await goTo(page, "Add a host");
  await press(page, "Make the command");
  await press(page, "Copy");
  await page.getByRole("button", { name: "Copied" }).waitFor();
  const command = await page.evaluate(() => navigator.clipboard.readText());
  await page.getByText("Waiting for the host to join").waitFor();

  const home = join(fleet.folder, "home");
  mkdirSync(home);
  const standIns = installStandIns(join(fleet.folder, "gpus"), { gpusMib: [16_000] });
  // A test must register no service on the machine that runs it, so it starts the installed agent itself.
  const line = command.replace("--service", standIns.safetensors("tiny", { awakeMib: 6000 }));
  // The installed command keeps this PATH. Without the stand-ins on it, the agent would install a real vLLM.
  const env = { HOME: home, PATH: [join(fleet.folder, "gpus", "bin"), USER_PATH].join(delimiter) };
  const { stdout } = await promisify(exec)(line, { env });
  const launcher = /To start it: (\S+) agent/.exec(stdout)![1]!;
  agent = runLaneway(["agent"], { node: "/bin/sh", bin: launcher, env });

  const row = rowOf(page, "Hosts that joined", "Online");
  hostName = await row.getByRole("link").first().innerText();
  await goTo(page, "Overview");
  await page.getByRole("article", { name: hostName }).getByText("Cold").waitFor();
});

test("prices are typed in currency units, and a refusal shows beside its field", async () => {
  browser.tolerate(REFUSED);
  await goTo(page, "Models");
  await page.getByRole("link", { name: "tiny" }).click();
  await press(page, "Edit");
  await submit(page, "Save", { "Input / 1M tokens": "1.10", "Output / 1M tokens": "2000", "Most replicas": "0" });
  await page.locator("[name=max_replicas][aria-invalid=true]:focus").waitFor();
  expect(await page.getByRole("alert").innerText()).toMatch(/^(?!Invalid ")[A-Z]/);
  await submit(page, "Save", { "Most replicas": "", Aliases: "small" });
  await page.getByRole("dialog", { name: "tiny", exact: true }).getByText("1.10").waitFor();
  expect(await fleet.admin("GET", "/models/tiny")).toMatchObject({
    aliases: ["small"],
    prices: { input: 1_100_000, output: 2e9 },
  });
  await page.keyboard.press("Escape");
  await dialogClosed(page);
});

test("a new key is shown once, with its budget", async () => {
  await goTo(page, "Access");
  await press(page, "New key");
  await submit(page, "Create key", { Name: "notebook", "Spend a day": "12.5" });
  key = await shown(page, "Key");
  await press(page, "Done");
  await rowOf(page, "API keys", "notebook").getByText("12.50 a day").waitFor();
  expect(await page.content()).not.toContain(key);
});

test("a chat says who answered, and the code for the same call works", async () => {
  await goTo(page, "Playground");
  await page.getByLabel("Counts against").selectOption({ label: "notebook" });
  await say(`It's "$HOME"`);
  const reply = page.getByRole("article", { name: "Reply" });
  await reply.getByText(`tiny on ${hostName} · waited`).waitFor();
  await reply.getByText("5 tokens").waitFor();
  const { stdout } = await promisify(exec)(await shown(page, "Code"), {
    env: { PATH: USER_PATH, LANEWAY_API_KEY: key },
  });
  expect(stdout).toContain("data: [DONE]");
});

test("that request is found, with its stages and why it went there", async () => {
  // Its record may be asked for before it is written.
  browser.tolerate(REFUSED);
  await page.getByRole("link", { name: "See the request" }).click();
  const sheet = page.getByRole("dialog", { name: "Request" });
  await sheet.getByRole("figure", { name: "Stages" }).getByText("Generation").waitFor();
  await rowOf(page, "Candidates", hostName).getByText("Chosen").waitFor();
  await press(sheet, "Close");

  await page.getByLabel("Key", { exact: true }).selectOption({ label: "notebook" });
  await page.reload();
  const rows = rowOf(page, "Requests", "notebook");
  await expect.poll(() => rows.count(), PATIENTLY).toBe(2);
  await page.getByRole("list", { name: "Colours of the stages" }).getByText("Queue").waitFor();
  await (await fleet.chat("small", {}, { key })).text();
  await expect.poll(() => rows.count(), PATIENTLY).toBe(3);
});

test("usage counts it against the budget, and can be exported", async () => {
  await goTo(page, "Usage");
  // The fleet is new, so a day's chart would be one bar.
  await page.getByRole("button", { name: "15m", pressed: true }).waitFor();
  await press(page, "24h");
  await page.getByRole("button", { name: "24h", pressed: true }).waitFor();
  await press(page, "Key");
  await rowOf(page, "Usage by key", "notebook").getByRole("cell", { name: "0.03", exact: true }).waitFor();
  await rowOf(page, "Budgets", "notebook").getByText("0.03 / 12.50").waitFor();
  const [download] = await Promise.all([
    page.waitForEvent("download"),
    page.getByRole("link", { name: "Export" }).click(),
  ]);
  expect(Buffer.concat(await (await download.createReadStream()).toArray()).toString()).toContain("requests");
});

test("a lane is put to sleep, and the timeline gives the reason", async () => {
  await goTo(page, hostName);
  await press(page, "Sleep tiny");
  await rowOf(page, "Lanes", "tiny").getByText("Asleep", { exact: true }).waitFor();
  await page.getByRole("list", { name: "Switches" }).getByText("slept tiny: an admin asked").waitFor();
  await page.locator(".track [data-tone=asleep]").waitFor();
  await page.setViewportSize(PHONE);
  await rowOf(page, "Lanes", "tiny").getByText("No requests").waitFor();
  await page.setViewportSize(DESKTOP);
  await goTo(page, "Logs");
  await page.getByRole("log").getByText(/\w/).waitFor();
  await goTo(page, "Activity");
});

test("a lost connection is said, and what was missed shows when it is back", async () => {
  browser.tolerate(UNREACHABLE);
  proxy.refuse();
  const banner = page.getByRole("alert").getByText("Connection lost");
  await banner.waitFor();
  await fleet.admin("PATCH", `/providers/${hostName}`, { labels: { moved: "meanwhile" } });
  proxy.restore();
  await page.getByText("moved=meanwhile").waitFor();
  await expect.poll(() => page.getByRole("alert").count(), PATIENTLY).toBe(0);
});

test("a connection that goes silent is noticed", async () => {
  browser.tolerate(UNREACHABLE);
  proxy.stall();
  await page.getByRole("alert").getByText("Connection lost").waitFor();
  proxy.restore();
  await page.getByText("Live", { exact: true }).waitFor();
});

test("revoking a key asks first", async () => {
  await goTo(page, "Access");
  await choose(page, "More for notebook", "Revoke");
  await submit(page, "Cancel");
  expect((await fleet.admin("GET", "/keys")).data[0].revoked_at).toBeNull();
  await choose(page, "More for notebook", "Revoke");
  await submit(page, "Revoke");
  await page.getByText("No keys yet").waitFor();
  await expect
    .poll(async () => (await fleet.call("GET", "/v1/models", undefined, { key })).status, PATIENTLY)
    .toBe(401);
});
