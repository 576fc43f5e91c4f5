import { Hono } from "hono";
import { z } from "zod";
import { ApiError } from "../../../schema/api-error.ts";
import { routingSettings } from "../../../schema/catalogue.ts";
import {
  cloudEntry,
  configApplied,
  hostEntry,
  MAX_CONFIG_BYTES,
  modelEntry,
  policyEntry,
} from "../../../schema/config.ts";
import { type Fault, keyName } from "../../../schema/faults.ts";
import type { EdgeEnv } from "../../env.ts";
import { changeCatalogue } from "../catalogue/change.ts";
import { readSnapshot } from "../catalogue/snapshot.ts";
import { ADMINS, adminRoute, unchecked } from "../route.ts";
import { applyDocument } from "./apply-document.ts";
import { exportDocument } from "./export-document.ts";
import { locate, parseDocument } from "./parse-document.ts";

const MAX_FAULTS_LISTED = 1000;

const ROUTE = { path: "/admin/v1/config", roles: ADMINS };

/** Only describes it. `parseDocument` reads it piece by piece, to find every fault. */
const configDocument = z
  .strictObject({
    models: z.array(modelEntry),
    providers: z.array(z.discriminatedUnion("kind", [cloudEntry, hostEntry])),
    policies: z.array(policyEntry),
    settings: routingSettings,
  })
  .partial();

const applyQuery = z.object({
  dry_run: z.stringbool({ truthy: ["true", "1", ""], falsy: ["false", "0"] }).default(false),
});

class InvalidConfig extends ApiError {
  readonly #faults: Fault[];

  constructor(first: Fault, more: Fault[]) {
    const param = keyName(first.path);
    const others = more.length > 0 ? ` (and ${more.length} more, listed in "faults")` : "";
    super(400, "invalid_config", `Nothing was changed. ${param}: ${first.message}${others}`, { param });
    this.#faults = [first, ...more];
  }

  override toJSON() {
    const faults = this.#faults.slice(0, MAX_FAULTS_LISTED);
    return { ...super.toJSON(), faults, omitted: this.#faults.length - faults.length };
  }
}

export const configRoutes = new Hono<EdgeEnv>();

adminRoute(
  configRoutes,
  { ...ROUTE, method: "GET", summary: "Export the catalogue", reply: configDocument },
  async (c) => Response.json(exportDocument((await readSnapshot(c.env)).catalogue)),
);

adminRoute(
  configRoutes,
  {
    ...ROUTE,
    method: "PUT",
    summary: "Apply a config",
    query: applyQuery,
    body: unchecked(configDocument.extend({ variables: z.record(z.string(), z.string()).optional() })),
    maxBodyBytes: MAX_CONFIG_BYTES,
    reply: configApplied,
    readOnly: { when: ({ dry_run }) => dry_run },
  },
  async (c, { query: { dry_run }, body }) => {
    const document = parseDocument(body);
    const { result, changes } = await changeCatalogue(c.env, {
      dryRun: dry_run,
      edit: (draft) => applyDocument(document, draft, c.env),
      judge(catalogueFaults, { faults }) {
        const [first, ...more] = [
          ...document.faults,
          ...faults,
          ...catalogueFaults.map((each) => locate(each, document)),
        ];
        if (first) throw new InvalidConfig(first, more);
      },
    });
    const listed = changes.map(({ key: _, ...change }) => change);
    return { dry_run, changes: listed, kept_secrets: result.keptSecrets };
  },
);
