import { mkdirSync, rmSync } from "node:fs";
import { userInfo } from "node:os";
import { dirname, join } from "node:path";
import { shellWord } from "../../schema/install.ts";
import { type Installation, replaceFile } from "./installation.ts";
import { attempt, insist, type Service, stopTimeoutS } from "./service.ts";

const LABEL = "dev.laneway.agent";
const ADVICE = "It needs this user to be logged in at the Mac's own screen.";
const POLL_MS = 250;
const MAX_UNLOAD_MS = 600_000;

export function launchdService({ home, launcher }: Installation, env: NodeJS.ProcessEnv): Service {
  const file = join(home, "Library/LaunchAgents", `${LABEL}.plist`);
  const log = join(home, "Library/Logs/laneway-agent.log");
  const domain = `gui/${userInfo().uid}`;
  const target = `${domain}/${LABEL}`;
  const launchctl = (...args: string[]) => insist("launchctl", args, env, ADVICE);
  const state = () => attempt("launchctl", ["print", target], env);
  const start = () => (state().ok ? launchctl("kickstart", target) : launchctl("bootstrap", domain, file));
  const stop = () => {
    attempt("launchctl", ["bootout", target], env);
    // bootout can return while the agent still drains, and bootstrap fails until it has gone.
    for (let waitedMs = 0; state().ok && waitedMs < MAX_UNLOAD_MS; waitedMs += POLL_MS) {
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, POLL_MS);
    }
  };
  const restart = () => {
    stop();
    start();
  };
  return {
    file,
    logCommand: `tail -f ${shellWord(log)}`,
    install(drainTimeoutMs) {
      mkdirSync(dirname(log), { recursive: true });
      replaceFile(file, propertyList(launcher, log, drainTimeoutMs), 0o644);
      restart();
    },
    uninstall() {
      stop();
      rmSync(file);
    },
    start,
    stop,
    restart,
    reload: () => launchctl("kill", "SIGHUP", target),
    isRunning: () => /^\s*state = running$/m.test(state().output),
  };
}

function propertyList(launcher: string, log: string, drainTimeoutMs: number): string {
  const text = (value: string) => `<string>${value.replace(/[&<>]/g, (char) => `&#${char.charCodeAt(0)};`)}</string>`;
  return `<?xml version="1.0" encoding="UTF-8"?>
<!DOCTYPE plist PUBLIC "-//Apple//DTD PLIST 1.0//EN" "http://www.apple.com/DTDs/PropertyList-1.0.dtd">
<plist version="1.0">
<dict>
  <key>Label</key>${text(LABEL)}
  <key>ProgramArguments</key><array>${text(launcher)}${text("agent")}</array>
  <key>EnvironmentVariables</key><dict><key>LANEWAY_SERVICE</key>${text("launchd")}</dict>
  <key>RunAtLoad</key><true/>
  <key>KeepAlive</key><dict><key>SuccessfulExit</key><false/></dict>
  <key>ExitTimeOut</key><integer>${stopTimeoutS(drainTimeoutMs)}</integer>
  <key>ProcessType</key>${text("Interactive")}
  <key>StandardOutPath</key>${text(log)}
  <key>StandardErrorPath</key>${text(log)}
</dict>
</plist>
`;
}
