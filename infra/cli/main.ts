import { configCommand } from "./admin/config.ts";
import { eventsCommand } from "./admin/events.ts";
import { explainCommand } from "./admin/explain.ts";
import { drainCommands, hostsCommand, removeHostCommand } from "./admin/hosts.ts";
import { joinTokenCommand } from "./admin/join-tokens.ts";
import { keysCommand } from "./admin/keys.ts";
import { laneCommands } from "./admin/lanes.ts";
import { logsCommand } from "./admin/logs.ts";
import { modelsCommand } from "./admin/models.ts";
import { peopleCommand } from "./admin/people.ts";
import { requestsCommand, usageCommand } from "./admin/records.ts";
import { resealCommand } from "./admin/reseal.ts";
import { statusCommand } from "./admin/status.ts";
import { teamsCommand } from "./admin/teams.ts";
import { backupCommand, restoreCommand } from "./backup.ts";
import { agentCommand } from "./host/agent.ts";
import { calibrateCommand } from "./host/calibrate.ts";
import { doctorCommand } from "./host/doctor.ts";
import { filesCommand } from "./host/files.ts";
import { lanewayProgram, runProgram } from "./run-program.ts";
import { serveCommand } from "./serve.ts";
import { simulateCommand } from "./simulate.ts";
import { upCommand } from "./up.ts";

await runProgram(
  lanewayProgram({
    "Run:": [upCommand(), serveCommand(), agentCommand(), simulateCommand()],
    "Look at a running edge:": [
      statusCommand(),
      modelsCommand(),
      usageCommand(),
      requestsCommand(),
      eventsCommand(),
      logsCommand(),
      explainCommand(),
    ],
    "Manage it:": [
      keysCommand(),
      teamsCommand(),
      peopleCommand(),
      hostsCommand(),
      joinTokenCommand(),
      removeHostCommand("remove-host"),
      ...drainCommands(),
      ...laneCommands(),
      configCommand(),
      resealCommand(),
    ],
    "Look after this machine:": [
      doctorCommand(),
      calibrateCommand(),
      filesCommand(),
      backupCommand(),
      restoreCommand(),
    ],
  }),
);
