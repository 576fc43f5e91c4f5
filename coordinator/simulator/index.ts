export { POLICY_NAMES, type PolicyName } from "./baselines.ts";
export { describeRuns, type Run } from "./comparison.ts";
export { type HostSpec, hostSpec, parseHostFile } from "./host-file.ts";
export { type SimulationResult, simulate } from "./simulation.ts";
export { type Percentiles, type Summary, summarize } from "./summary.ts";
export { drawTimeline } from "./timeline.ts";
export { parseTraceFile, type TraceRequest } from "./trace-file.ts";
