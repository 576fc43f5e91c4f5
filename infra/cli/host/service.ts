import { existsSync } from "node:fs";
import { Command } from "commander";
import { loadHostConfig, type Reporter, terminalReporter } from "../../../agent/index.ts";
import { Failure } from "../../../schema/failure.ts";
import { type Installation, installation } from "../../host/installation.ts";
import { launchdService } from "../../host/launchd.ts";
import type { Service } from "../../host/service.ts";
import { systemdService } from "../../host/systemd.ts";
import { printLine } from "../terminal-text.ts";

const ACTIONS = {
  start: "start the agent",
  stop: "let running requests finish, and stop the agent",
  restart: "let running requests finish, and start the agent again",
  reload: "read the config again",
  uninstall: "stop the agent and remove its service; its files stay",
} as const;

export function serviceCommand(): Command {
  const place = installation();
  const reporter = terminalReporter(process.stdout);
  const command = new Command("service").description("run the agent under systemd or launchd");
  command
    .command("install")
    .description("run the agent now, and after each restart")
    .action(() => installService(place, reporter));
  const installed = () => {
    const service = serviceOf(place, reporter);
    if (existsSync(service.file)) return service;
    throw new Failure("The agent has no service. To make one, run: laneway service install");
  };
  for (const action of Object.keys(ACTIONS) as (keyof typeof ACTIONS)[]) {
    command
      .command(action)
      .description(ACTIONS[action])
      .action(() => installed()[action]());
  }
  command
    .command("status")
    .description("say whether the agent is running; the exit code is 1 if it is not")
    .action(() => {
      const service = installed();
      const isRunning = service.isRunning();
      printLine(`The agent is ${isRunning ? "running" : "not running"}. Its log: ${service.logCommand}`);
      if (!isRunning) process.exitCode = 1;
    });
  return command;
}

export function serviceOf(place: Installation, reporter: Reporter): Service {
  return (process.platform === "darwin" ? launchdService : systemdService)(place, process.env, reporter);
}

export function installService(place: Installation, reporter: Reporter): void {
  if (!existsSync(place.launcher)) throw new Failure("The agent is not installed. Run the edge's /install.sh first.");
  const service = serviceOf(place, reporter);
  if (service.isRunning()) reporter.info("Restarting the agent, once its running requests have ended.");
  service.install(loadHostConfig({ configFile: place.config, models: [], cwd: place.home }).drain_timeout);
  reporter.info(`Started the agent as a service. Its log: ${service.logCommand}`);
}
