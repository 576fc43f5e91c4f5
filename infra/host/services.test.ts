import { existsSync, mkdtempSync, readFileSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { terminalReporter } from "../../agent/terminal-reporter.ts";
import { HostHome } from "../../test/harness/host-home.ts";
import { launchdService } from "./launchd.ts";
import { systemdService } from "./systemd.ts";

const DRAIN_MS = 120_000;
const silent = terminalReporter({ write: () => {} });

function newHome(): HostHome {
  const folder = mkdtempSync(join(tmpdir(), "R&D-"));
  onTestFinished(() => rmSync(folder, { recursive: true }));
  return new HostHome(folder);
}

test("launchd gets an agent that restarts after a failure and has time to drain", () => {
  const home = newHome();
  home.standIn(
    "launchctl",
    `case $1 in bootstrap) : >"$0.on";; bootout) rm "$0.on";; print) [ -e "$0.on" ] && echo "state = running";; esac`,
  );
  const service = launchdService(home.place, home.env);
  service.install(DRAIN_MS);
  expect(service.isRunning()).toBe(true);
  const list = readFileSync(service.file, "utf8");
  expect(list).toContain("<key>SuccessfulExit</key><false/>");
  expect(list).toContain("<key>ExitTimeOut</key><integer>165</integer>");
  expect(list).toContain("R&#38;D");
  service.reload();
  expect(home.calls().at(-1)).toMatch(/^launchctl kill SIGHUP gui\/\d+\/dev\.laneway\.agent$/);
  service.uninstall();
  expect([service.isRunning(), existsSync(service.file)]).toEqual([false, false]);
});

test("systemd gets a unit with time to drain, and lingering is turned on", () => {
  const home = newHome();
  const service = systemdService(home.place, home.env, silent);
  service.install(DRAIN_MS);
  expect(readFileSync(service.file, "utf8")).toContain("KillMode=mixed\nTimeoutStopSec=165\n");
  expect(home.calls().at(-1)).toMatch(/^loginctl --no-ask-password enable-linger \d+$/);
  service.uninstall();
  expect(home.calls()).toContain("systemctl --user disable --now laneway-agent.service");
  expect(existsSync(service.file)).toBe(false);
});

test("with no user session, no unit is left and the message says what to do", () => {
  const home = newHome();
  home.standIn("systemctl", "echo 'Failed to connect to bus' >&2; exit 1");
  const service = systemdService(home.place, home.env, silent);
  expect(() => service.install(DRAIN_MS)).toThrow(/Failed to connect to bus\n.*log in as this user/);
  expect(existsSync(service.file)).toBe(false);
});
