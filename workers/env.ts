import type { Context } from "hono";
import type { Bindings } from "../coordinator/index.ts";
import type { Session } from "../schema/read-sessions.ts";
import type { Caller } from "./auth/callers.ts";

export interface EdgeBindings extends Bindings {
  /** The files of dist/assets. */
  ASSETS: Fetcher;
  LANEWAY_ADMIN_KEY?: string;
}

export interface EdgeEnv {
  Bindings: EdgeBindings;
  Variables: {
    requestId: string;
    caller: Caller;
    /** Of an admin call that came with a cookie. */
    session?: Session;
    /** The request's fields that have no effect. */
    ignored?: string[];
  };
}

export type EdgeContext = Context<EdgeEnv>;
