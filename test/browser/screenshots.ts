// Retakes the pictures in docs/images, over the demo. Usage: node_modules/.bin/node test/browser/screenshots.ts
import { join } from "node:path";
import { setTimeout as delay } from "node:timers/promises";
import { furnish } from "../demo/demo.ts";
import { playTraffic } from "../demo/traffic.ts";
import { Fleet } from "../harness/fleet.ts";
import { CHECKOUT } from "../harness/run-laneway.ts";
import { launchChromium, openPage, settled, signInWithKey } from "./chromium.ts";

/** Long enough to fill the shortest range of the overview. */
const TRAFFIC_MS = 14 * 60_000;

const fleet = await new Fleet().start();
const browser = await launchChromium();
const stopping = new AbortController();
try {
  void playTraffic(fleet, await furnish(fleet), stopping.signal);
  await delay(TRAFFIC_MS);
  const page = await openPage(browser, fleet.edge.url, { deviceScaleFactor: 1.5 });
  await signInWithKey(page, fleet.edge.adminKey);
  for (const [name, path, colorScheme] of [
    ["overview", "/?range=15m", "light"],
    ["host", `/hosts/${(await fleet.provider("atlas"))!.id}`, "dark"],
  ] as const) {
    await page.emulateMedia({ colorScheme });
    await page.goto(path);
    await settled(page);
    await page.screenshot({ path: join(CHECKOUT, `docs/images/${name}.png`) });
  }
} finally {
  stopping.abort();
  await browser.close();
  await fleet.stop();
}
process.exit();
