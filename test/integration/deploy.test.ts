import { spawnSync } from "node:child_process";
import { existsSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { deploy } from "../../infra/deploy/deploy.ts";
import { CHECKOUT, runLaneway } from "../harness/run-laneway.ts";

test("the dry run passes with real wrangler, no account and no secret shown", async () => {
  const run = runLaneway(["--dry-run"], {
    node: process.execPath,
    bin: join(CHECKOUT, "infra/deploy/main.ts"),
    env: { CLOUDFLARE_API_TOKEN: undefined, CLOUDFLARE_API_KEY: undefined },
  });
  onTestFinished(async () => void (await run.stop()));
  expect(await run.exited, run.output()).toBe(0);
  for (const binding of [
    "COORDINATOR",
    "CLOUD_COORDINATOR",
    "FLEET",
    "DB",
    "LANEWAY_ADMIN_KEY",
    "LANEWAY_SECRET_KEY",
  ]) {
    expect(run.output()).toContain(`env.${binding}`);
  }
  expect(run.output()).toContain("Nothing was published");
  expect(run.output()).not.toMatch(/[0-9a-f]{32}/);
});

test("wrangler still words a missing Worker as the deploy script expects", () => {
  const source = join(CHECKOUT, "node_modules/wrangler/wrangler-dist/cli.js");
  const pattern = String.raw`Worker ".*".* not found\..*secret list worker not found`;
  expect(spawnSync("grep", ["-q", pattern, source]).status).toBe(0);
});

/** A deploy whose wrangler is a stand-in that answers `secret list` as told, and records what it would publish. */
function standInDeploy(listing: { stdout?: string; stderr?: string; code?: number }, env: NodeJS.ProcessEnv = {}) {
  const projectDir = mkdtempSync(join(tmpdir(), "deploy-"));
  onTestFinished(() => rmSync(projectDir, { recursive: true }));
  const wranglerPath = join(projectDir, "wrangler.cjs");
  writeFileSync(
    wranglerPath,
    `const fs = require("node:fs"), args = process.argv.slice(2), listing = ${JSON.stringify(listing)};
    if (args[0] === "secret") {
      console.log(listing.stdout ?? "");
      console.error(listing.stderr ?? "");
      process.exitCode = listing.code;
    } else {
      const file = args.includes("--secrets-file") ? args[args.indexOf("--secrets-file") + 1] : undefined;
      const secrets = file ? JSON.parse(fs.readFileSync(file)) : {};
      fs.writeFileSync("published.json", JSON.stringify({ args, file, secrets }));
    }`,
  );
  const said: string[] = [];
  const record = join(projectDir, "published.json");
  return {
    run: () => deploy({ wranglerPath, projectDir, dryRun: false, env, say: (line) => said.push(line) }),
    said: () => said.join("\n"),
    published: () => (existsSync(record) ? JSON.parse(readFileSync(record, "utf8")) : undefined),
  };
}

const listOf = (...names: string[]) =>
  JSON.stringify(
    names.map((name) => ({ name, type: "secret_text" })),
    null,
    2,
  );

test("a first deploy generates both secrets, shows them, and leaves no copy", () => {
  const { run, said, published } = standInDeploy({ stderr: '[ERROR] Worker "laneway" not found.', code: 1 });
  run();
  const { args, file, secrets } = published();
  expect(Object.keys(secrets)).toEqual(["LANEWAY_ADMIN_KEY", "LANEWAY_SECRET_KEY"]);
  for (const [name, value] of Object.entries(secrets)) {
    expect(said()).toContain(`${name}=${value}`);
    expect(args.join(" ")).not.toContain(value);
  }
  expect(existsSync(file)).toBe(false);
});

test("a later deploy keeps live secrets, even when the environment holds others", () => {
  const stdout = `[WARNING] A notice.\n${listOf("LANEWAY_ADMIN_KEY", "LANEWAY_SECRET_KEY")}`;
  const { run, published } = standInDeploy({ stdout }, { LANEWAY_ADMIN_KEY: "a-local-edge's-key" });
  run();
  expect(published().secrets).toEqual({});
});

test("a missing secret comes from the environment, and is not shown", () => {
  const { run, said, published } = standInDeploy(
    { stdout: listOf("LANEWAY_ADMIN_KEY") },
    { LANEWAY_SECRET_KEY: "mine" },
  );
  run();
  expect(published().secrets).toEqual({ LANEWAY_SECRET_KEY: "mine" });
  expect(said()).not.toContain("mine");
});

test.each([
  ["fails", { stderr: "fetch failed", code: 1 }],
  ["is not a list", { stdout: "Something else" }],
])("nothing is published when the list of secrets %s", (_, listing) => {
  const { run, published } = standInDeploy(listing);
  expect(run).toThrow(/nothing was deployed/);
  expect(published()).toBeUndefined();
});
