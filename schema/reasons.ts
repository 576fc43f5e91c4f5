import { z } from "zod";

/** Why the planner acted on a lane, or why a lane failed. */
export const reason = z.discriminatedUnion("kind", [
  /** The model's own requests are waiting. */
  z.object({ kind: z.literal("demand"), waiting: z.int(), waited_ms: z.number() }),
  /** Another model needs the memory. Nobody need be waiting for it, if it is pinned or an admin asked for it. */
  z.object({ kind: z.literal("make_room"), for_model: z.string(), waiting: z.int(), waited_ms: z.number() }),
  /** Host RAM cannot hold the weights of `for_model` asleep. */
  z.object({ kind: z.literal("host_ram"), for_model: z.string() }),
  /** The model that a lane was draining for no longer needs its memory. */
  z.object({ kind: z.literal("not_needed"), for_model: z.string() }),
  /** A sleeping lane cannot wake where it is, or keeps waiting there, and loads again on other devices. */
  z.object({ kind: z.literal("move") }),
  z.object({ kind: z.literal("idle"), idle_ms: z.number() }),
  z.object({ kind: z.literal("sleep_failed") }),
  z.object({ kind: z.literal("pinned") }),
  z.object({ kind: z.literal("admin") }),
  /** The fleet keeps it loaded here, for its `min_replicas`. */
  z.object({ kind: z.literal("keep_warm") }),
  /** Requests that would have preferred it went elsewhere, because it was not loaded. */
  z.object({ kind: z.literal("latent_demand") }),
  /** Its selector, its `max_replicas` or the host's allowed models rule this host out. */
  z.object({ kind: z.literal("barred") }),
  /** It was awake beside a model that it must not share a host with. */
  z.object({ kind: z.literal("apart"), from_model: z.string() }),
  /** The host's config, or an admin's assignment, changed its settings or took it away. */
  z.object({ kind: z.literal("reconfigured"), change: z.enum(["replaced", "removed"]) }),
  z.object({ kind: z.literal("over_limit") }),
  /** The rule that a lane was draining for no longer applies. */
  z.object({ kind: z.literal("rule_lifted") }),
  z.object({
    kind: z.literal("failure"),
    during: z.enum(["load", "wake", "run"]),
    cause: z.string(),
    failures: z.int(),
    cool_down_ms: z.number(),
  }),
]);
export type Reason = z.infer<typeof reason>;

const VERBS = {
  // It is recorded as the load begins, which may take minutes and then fail.
  load: "began loading",
  wake: "woke",
  sleep: "slept",
  stop: "stopped",
  drain: "drained",
  resume: "resumed",
  pin: "pinned",
  unpin: "unpinned",
  fail: "lost",
} as const;
export type EventAction = keyof typeof VERBS;

/** A duration as a person would say it: "300 ms", "2.5 s", "9 s", "5 min". */
export function describeDuration(ms: number): string {
  if (ms < 1000) return `${Math.round(ms)} ms`;
  if (ms < 10_000) return `${Math.round(ms / 100) / 10} s`;
  if (ms < 120_000) return `${Math.round(ms / 1000)} s`;
  if (ms < 7_200_000) return `${Math.round(ms / 60_000)} min`;
  return `${Math.round(ms / 3_600_000)} h`;
}

function describeQueue({ waiting, waited_ms }: { waiting: number; waited_ms: number }): string {
  if (waiting === 0) return "";
  return waited_ms < 1 ? `: ${waiting} waiting` : `: ${waiting} waiting for ${describeDuration(waited_ms)}`;
}

/** One line of the event list, such as "slept coder-7b for coder-14b: 12 waiting for 9 s". */
export function describeEvent(model: string, action: EventAction, why: Reason): string {
  const done = `${VERBS[action]} ${model}`;
  switch (why.kind) {
    case "demand":
      return `${done}${describeQueue(why)}`;
    case "make_room":
      return `${done} for ${why.for_model}${describeQueue(why)}`;
    case "host_ram":
      return `${done}: host RAM is too short ${why.for_model === model ? "for it" : `for ${why.for_model}`} to sleep`;
    case "not_needed":
      return `${done}: ${why.for_model} no longer needs its memory`;
    case "move":
      return `${done} to load it on other devices`;
    case "idle":
      return `${done}: idle for ${describeDuration(why.idle_ms)}`;
    case "sleep_failed":
      return `${done}: its sleep failed, or freed no memory`;
    case "pinned":
      return `${done}: it is pinned`;
    case "admin":
      return `${done}: an admin asked`;
    case "keep_warm":
      return `${done}: it is kept warm for its min_replicas`;
    case "latent_demand":
      return `${done}: requests went elsewhere for want of it`;
    case "barred":
      return `${done}: its selector, its max_replicas or the host's allowed models rule this host out`;
    case "apart":
      return `${done}: it may not be awake beside ${why.from_model}`;
    case "reconfigured":
      return `${done}: ${why.change === "replaced" ? "its settings changed" : "the host no longer serves it"}`;
    case "over_limit":
      return `${done}: the lanes hold more than the host's memory_limit`;
    case "rule_lifted":
      return `${done}: it may stay after all`;
    case "failure": {
      const what = why.during === "run" ? "failed" : `failed to ${why.during}`;
      return `${model} ${what} (cooling down for ${describeDuration(why.cool_down_ms)}): ${why.cause}`;
    }
  }
}

/** What happens to a host as a whole. */
export const HOST_EVENTS = {
  join: "joined",
  join_pending: "joined, and waits for approval",
  approve: "was approved",
  reject: "was rejected",
  remove: "was removed",
  connect: "connected",
  disconnect: "lost its connection",
  drain_host: "began draining",
  resume_host: "takes requests again",
} as const;
export type HostAction = keyof typeof HOST_EVENTS;
export type HostReason = { kind: "host" };
