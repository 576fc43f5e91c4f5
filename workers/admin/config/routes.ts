import { Hono } from "hono";
import { z } from "zod";
import { ApiError } from "../../../schema/api-error.ts";
import { type ConfigApplied, MAX_CONFIG_BYTES } from "../../../schema/config.ts";
import { type Fault, keyName } from "../../../schema/faults.ts";
import type { EdgeEnv } from "../../env.ts";
import { validate } from "../../http/validate.ts";
import { changeCatalogue } from "../catalogue/change.ts";
import { readSnapshot } from "../catalogue/snapshot.ts";
import { readObject } from "../read-object.ts";
import { applyDocument } from "./apply-document.ts";
import { exportDocument } from "./export-document.ts";
import { locate, parseDocument } from "./parse-document.ts";

const MAX_FAULTS_LISTED = 1000;

// Strict, since a misspelt dry_run would otherwise apply the config.
const applyQuery = z.strictObject({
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

configRoutes.get("/", async (c) => Response.json(exportDocument((await readSnapshot(c.env)).catalogue)));

configRoutes.put("/", async (c) => {
  const { dry_run } = validate(applyQuery, c.req.query());
  const document = parseDocument(await readObject(c.req.raw, MAX_CONFIG_BYTES));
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
  return c.json({ dry_run, changes: listed, kept_secrets: result.keptSecrets } satisfies ConfigApplied);
});
