import { join } from "node:path";
import type { Page } from "playwright-core";
import { afterAll, beforeAll, expect, onTestFinished, test } from "vitest";
import { Fleet } from "../harness/fleet.ts";
import { CLIENT, startIdentityProvider } from "../stand-ins/identity-provider.ts";
import { installStandIns } from "../stand-ins/install-stand-ins.ts";
import { settled, signInWithKey } from "./chromium.ts";
import {
  acceptInvitation,
  choose,
  dialogClosed,
  goTo,
  PASSWORD,
  press,
  REFUSED,
  rowOf,
  shown,
  submit,
  useBrowser,
} from "./visit.ts";

// The identity provider is on loopback.
const fleet = new Fleet({ LANEWAY_ALLOW_PRIVATE_UPSTREAMS: "1" });
const browser = useBrowser();
const standIns = installStandIns(join(fleet.folder, "gpus"), { gpusMib: [16_000] });
let admin: Page;
let member: Page;

beforeAll(async () => {
  await fleet.start();
  await fleet.addHost(
    { name: "central", models: [{ name: "shared", source: standIns.gguf("shared") }] },
    { env: standIns.env },
  );
  const { key } = await fleet.admin("POST", "/keys", { name: "not-theirs" });
  await (await fleet.chat("shared", {}, { key })).text();
  admin = await browser.open(fleet.edge.url);
  await signInWithKey(admin, fleet.edge.adminKey);
});
afterAll(() => fleet.stop());

async function invite(name: string, role: string): Promise<Page> {
  await admin.goto("/access/people");
  await press(admin, "Invite");
  await admin.getByLabel("Role").selectOption(role);
  await submit(admin, "Make the link", { Email: `${name}@example.org` });
  const link = await shown(admin, "Link");
  await press(admin, "Done");
  const page = await browser.open(fleet.edge.url);
  await acceptInvitation(page, link, name);
  return page;
}

function linksOf(page: Page, navigation: string): Promise<string[]> {
  return page.getByRole("navigation", { name: navigation }).getByRole("link").allInnerTexts();
}

test("a member sees models, and only their own keys and requests", async () => {
  member = await invite("mia", "member");
  expect(await linksOf(member, "Main")).toEqual(["Overview", "Models", "Requests", "Usage", "Access", "Playground"]);
  await rowOf(member, "Models", "shared").getByRole("link").click();
  await rowOf(member, "Where it runs", "A host").waitFor();
  expect(await member.getByRole("button", { name: "Edit" }).count()).toBe(0);
  expect(await member.content()).not.toContain("central");
  await press(member, "Close");

  await goTo(member, "Requests");
  await member.getByText("No requests yet").waitFor();
  await goTo(member, "Playground");
  await member.getByRole("link", { name: "Make a key" }).click();
  await member.getByText("No keys yet").waitFor();
  expect(await linksOf(member, "Access")).toEqual(["Keys", "Teams"]);
  await press(member, "New key");
  await submit(member, "Create key", { Name: "mine" });
  await press(member, "Done");
  await choose(member, "More for mine", "Edit");
  await submit(member, "Save", { "Requests at once": "2" });
  await rowOf(member, "API keys", "2 requests at once").waitFor();

  await goTo(member, "Playground");
  await member.getByLabel("Message").fill("Hello");
  await press(member, "Send");
  await member.getByText("5 tokens").waitFor();
  await goTo(member, "Requests");
  await rowOf(member, "Requests", "mine").waitFor();
  expect(await rowOf(member, "Requests", "shared").count()).toBe(1);
  await goTo(member, "Usage");
  await rowOf(member, "Budgets", "mine").waitFor();
  await rowOf(member, "Usage by team", "Default").getByRole("cell", { name: "1", exact: true }).waitFor();
  await press(member, "My teams");
  await rowOf(member, "Usage by team", "Default").getByRole("cell", { name: "2", exact: true }).waitFor();
});

test("a member who follows an admin's link is told so", async () => {
  for (const path of ["/providers", "/add-host", "/access/audit"]) {
    await member.goto(path);
    await member.getByText("Your role does not include this page").waitFor();
  }
  await member.goto(`/hosts/${(await fleet.provider("central"))!.id}`);
  await member.getByText("There is no such host").waitFor();
});

test("a member changes their password", async () => {
  browser.tolerate(REFUSED);
  await choose(member, "mia", "Your account");
  await member.getByLabel("Current password").fill("not the password");
  await member.getByLabel("New password").fill(`new ${PASSWORD}`);
  await press(member, "Change password");
  await member.locator("[name=current_password][aria-invalid=true]").waitFor();
  await member.getByLabel("Current password").fill(PASSWORD);
  await press(member, "Change password");
  await member.getByText("Your password is changed").waitFor();
});

test("someone who is disabled is signed out of their open page", async () => {
  browser.tolerate(REFUSED);
  browser.tolerate(/^WebSocket connection/);
  await choose(admin, "More for mia", "Disable");
  await submit(admin, "Disable");
  await member.getByRole("heading", { name: "Sign in" }).waitFor();
  await member.close();
});

test("a host owner's host waits for an admin, and is the only one that they see", async () => {
  const owner = await invite("otto", "host_owner");
  await owner.getByText("No hosts yet").waitFor();
  await goTo(owner, "Add a host");
  await press(owner, "Make the command");
  const token = /TOKEN=(\S+)/.exec(await shown(owner, "Command"))![1]!;
  fleet.runAgent({ name: "lent", models: [{ name: "theirs", source: standIns.gguf("theirs") }] }, token, {
    env: standIns.env,
  });
  await rowOf(owner, "Hosts that joined", "Awaiting approval").waitFor();
  expect(await owner.getByRole("button", { name: "Approve" }).count()).toBe(0);

  await goTo(admin, "Add a host");
  await press(rowOf(admin, "Hosts waiting for approval", "GiB"), "Approve");
  await admin.getByRole("checkbox", { name: "theirs", checked: true }).waitFor();
  await submit(admin, "Approve");
  await dialogClosed(admin);
  await rowOf(owner, "Hosts that joined", "Online").getByRole("link", { name: "Open" }).click();
  await press(owner, "Load theirs");
  await rowOf(owner, "Lanes", "Ready").waitFor();
  await press(owner, "Drain");
  await submit(owner, "Drain");
  await owner.getByRole("main").getByText("Draining", { exact: true }).first().waitFor();

  await goTo(owner, "Overview");
  await owner.getByRole("article", { name: "lent" }).waitFor();
  await settled(owner);
  expect(await owner.content()).not.toContain("central");
});

test("single sign-on is set up, lets a verified address in, and says why it refuses another", async () => {
  await admin.goto("/access/settings");
  const provider = await startIdentityProvider(await shown(admin, "Redirect URI"));
  onTestFinished(() => provider.stop());
  await press(admin, "Set up");
  await admin.getByLabel("Send the secret").selectOption("client_secret_basic");
  await submit(admin, "Save", {
    Issuer: provider.issuer,
    "Client ID": CLIENT.client_id,
    "Client secret": CLIENT.client_secret,
    "Name on the sign-in button": "Campus",
    "Open to these email domains": "campus.example",
  });
  await dialogClosed(admin);

  for (const [email_verified, outcome] of [
    [false, "has not verified your email"],
    [true, "Uma"],
  ] as const) {
    // This only tells the provider who comes next: the browser makes the journey.
    await provider.visit(fleet.edge.url, { sub: "uma", name: "Uma", email: "uma@campus.example", email_verified });
    const page = await browser.open(fleet.edge.url);
    await page.goto("/");
    await press(page, "Continue with Campus");
    await page.getByText(outcome).waitFor();
    await page.close();
  }
});
