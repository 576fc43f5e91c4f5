// Retakes docs/images/dashboard.png, over the demo. Usage: node_modules/.bin/node test/browser/screenshots.ts
import { join } from "node:path";
import { setTimeout as delay } from "node:timers/promises";
import { Demo } from "../demo/demo.ts";
import { CHECKOUT } from "../harness/run-laneway.ts";
import { launchChromium, openPage, settled, signInWithKey } from "./chromium.ts";

/** Enough for a few dozen switches, each still wide enough to be told apart. */
const TRAFFIC_MS = 3 * 60_000;

const demo = new Demo();
const { fleet } = demo;
const browser = await launchChromium();
const stopping = new AbortController();
try {
  await demo.start();
  void demo.play(stopping.signal);
  await delay(TRAFFIC_MS);
  const page = await openPage(browser, fleet.edge.url, {
    viewport: { width: 1440, height: 1090 },
    // Any sharper, and the file would be over 250 kB.
    deviceScaleFactor: 1.25,
    colorScheme: "dark",
  });
  await signInWithKey(page, fleet.edge.adminKey);
  await page.goto(`/hosts/${(await fleet.provider("atlas"))!.id}`);
  await settled(page);
  // A moment when the host is at work, and no lane is in the middle of a switch.
  await page.waitForFunction(
    () => {
      const lanes = document.querySelector("table[aria-label=Lanes]")?.textContent ?? "";
      return /[2-8] \/ 8/.test(lanes) && !/Starting|Waking|Draining|Falling|Stopping/.test(lanes);
    },
    null,
    { timeout: TRAFFIC_MS },
  );
  await page.screenshot({ path: join(CHECKOUT, "docs/images/dashboard.png") });
} finally {
  stopping.abort();
  await browser.close();
  await demo.stop();
}
process.exit();
