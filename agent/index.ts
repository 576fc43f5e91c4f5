export { type Agent, type AgentOptions, startAgent } from "./agent.ts";
export { defaultCacheDir } from "./config/cache-dir.ts";
export { loadHostConfig } from "./config/load-host-config.ts";
export { readTextFile } from "./config/read-text-file.ts";
export { readYamlFile } from "./config/yaml-file.ts";
export { fetchStarter } from "./models/starter.ts";
export { ProcessGroup } from "./process/process-group.ts";
export type { Reporter, SetupContext } from "./setup-context.ts";
export { terminalReporter } from "./terminal-reporter.ts";
