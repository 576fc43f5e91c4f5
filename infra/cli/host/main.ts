// The entry of the bundle that an edge hands to its hosts. Nothing of the edge may be imported from here.
import "./v8-flags.ts";
import { fileURLToPath } from "node:url";
import { lanewayProgram, runProgram } from "../run-program.ts";
import { agentCommand } from "./agent.ts";
import { calibrateCommand } from "./calibrate.ts";
import { doctorCommand } from "./doctor.ts";
import { filesCommand } from "./files.ts";
import { installCommand } from "./install.ts";
import { localLogsCommand } from "./logs.ts";
import { serviceCommand } from "./service.ts";

const bundlePath = fileURLToPath(import.meta.url);
const program = lanewayProgram({
  "Run:": [agentCommand(bundlePath), serviceCommand()],
  "Look after this host:": [doctorCommand(bundlePath), calibrateCommand(), filesCommand(), localLogsCommand()],
});
await runProgram(program.addCommand(installCommand(bundlePath), { hidden: true }));
