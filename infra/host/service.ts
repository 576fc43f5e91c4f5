import { spawnSync } from "node:child_process";
import { Failure } from "../../schema/failure.ts";

/** After the drain, for engines to stop. It is more than the agent allows itself. */
const STOP_MARGIN_S = 45;

export const ExitCode = {
  /** EX_TEMPFAIL: a new build is in place, and wants a restart. */
  upgraded: 75,
  /** EX_NOPERM: the edge will not have this host, and a restart cannot help. */
  dismissed: 77,
} as const;

/** The agent as a service of the user's own service manager. */
export interface Service {
  /** Its definition. */
  file: string;
  /** The command that shows the agent's own output. */
  logCommand: string;
  /** Writes the definition, and starts or restarts the agent. */
  install(drainTimeoutMs: number): void;
  uninstall(): void;
  start(): void;
  stop(): void;
  restart(): void;
  reload(): void;
  isRunning(): boolean;
}

export function stopTimeoutS(drainTimeoutMs: number): number {
  return Math.ceil(drainTimeoutMs / 1000) + STOP_MARGIN_S;
}

export function attempt(program: string, args: string[], env: NodeJS.ProcessEnv): { ok: boolean; output: string } {
  const { status, stdout, stderr, error } = spawnSync(program, args, { env, encoding: "utf8" });
  return { ok: status === 0, output: error?.message ?? (stdout + stderr).trim() };
}

export function insist(program: string, args: string[], env: NodeJS.ProcessEnv, advice: string): void {
  const { ok, output } = attempt(program, args, env);
  if (!ok) throw new Failure(`${program} ${args.join(" ")} failed: ${output}\n${advice}`);
}
