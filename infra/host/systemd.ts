import { rmSync } from "node:fs";
import { userInfo } from "node:os";
import { join } from "node:path";
import type { Reporter } from "../../agent/index.ts";
import { type Installation, LAUNCHER_IN_HOME, replaceFile } from "./installation.ts";
import { attempt, ExitCode, insist, type Service, stopTimeoutS } from "./service.ts";

const UNIT = "laneway-agent.service";
const ADVICE =
  'It needs a systemd user session: log in as this user, not through su or sudo. Without systemd, have your own supervisor run "laneway agent".';

export function systemdService({ home }: Installation, env: NodeJS.ProcessEnv, reporter: Reporter): Service {
  const file = join(home, ".config/systemd/user", UNIT);
  const systemctl = (...args: string[]) => insist("systemctl", ["--user", ...args], env, ADVICE);
  return {
    file,
    logCommand: "journalctl --user -u laneway-agent -f",
    install(drainTimeoutMs) {
      // With no session this fails, before there is a unit that a later upgrade would take for a service.
      systemctl("show-environment");
      replaceFile(file, unit(drainTimeoutMs), 0o644);
      systemctl("daemon-reload");
      systemctl("enable", UNIT);
      systemctl("restart", UNIT);
      ensureLingering(env, reporter);
    },
    uninstall() {
      systemctl("disable", "--now", UNIT);
      rmSync(file);
      systemctl("daemon-reload");
    },
    start: () => systemctl("start", UNIT),
    stop: () => systemctl("stop", UNIT),
    restart: () => systemctl("restart", UNIT),
    reload: () => systemctl("reload", UNIT),
    isRunning: () => attempt("systemctl", ["--user", "is-active", UNIT], env).ok,
  };
}

/** Without it, systemd ends a user's services at logout and does not start them at boot. */
function ensureLingering(env: NodeJS.ProcessEnv, reporter: Reporter): void {
  const user = String(userInfo().uid);
  if (attempt("loginctl", ["show-user", user, "--property=Linger"], env).output === "Linger=yes") return;
  if (attempt("loginctl", ["--no-ask-password", "enable-linger", user], env).ok) {
    reporter.info("Turned on lingering, so that the agent starts at boot and outlasts your logins.");
  } else {
    reporter.warn(`The agent will stop when you log out. To keep it running: sudo loginctl enable-linger ${user}`);
  }
}

function unit(drainTimeoutMs: number): string {
  return `# Written again at each upgrade. Keep your own changes in: systemctl --user edit ${UNIT}
[Unit]
Description=Laneway agent
StartLimitIntervalSec=0

[Service]
Environment=LANEWAY_SERVICE=systemd
ExecStart=/bin/sh "%h/${LAUNCHER_IN_HOME}" agent
ExecReload=/bin/sh -c 'kill -s HUP $MAINPID'
Restart=on-failure
RestartSec=5
# The host was removed, or another agent has its credential.
RestartPreventExitStatus=${ExitCode.dismissed}
# Only the agent gets SIGTERM, so that its engines can finish their requests.
KillMode=mixed
TimeoutStopSec=${stopTimeoutS(drainTimeoutMs)}
# An engine that runs out of memory must not take the others with it.
OOMPolicy=continue

[Install]
WantedBy=default.target
`;
}
