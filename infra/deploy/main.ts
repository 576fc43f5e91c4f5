import { Command } from "commander";
import { Failure } from "../../schema/failure.ts";
import { inCheckout, ROOT } from "../build/checkout.js";
import { deploy } from "./deploy.ts";

const { dryRun = false } = new Command("npm run deploy --")
  .description("publish the edge to Cloudflare, with the secrets that it lacks")
  .option("--dry-run", "check the config and the bundle, and publish nothing")
  .parse()
  .opts<{ dryRun?: boolean }>();

try {
  deploy({
    wranglerPath: inCheckout("node_modules/wrangler/bin/wrangler.js"),
    projectDir: ROOT,
    // Without the `--` in `npm run deploy -- --dry-run`, npm keeps the flag for itself. That must not publish.
    dryRun: dryRun || process.env.npm_config_dry_run === "true",
    env: process.env,
    say: console.log,
  });
} catch (error) {
  if (!(error instanceof Failure)) throw error;
  console.error(error.message);
  process.exitCode = 1;
}
