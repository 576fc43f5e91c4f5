import { setTimeout as delay } from "node:timers/promises";
import { type TestContext, test } from "vitest";
import { BareEdge, SECOND_ISOLATE } from "../harness/bare-edge.ts";
import { outcomeOf } from "../harness/people.ts";

const REVOCATION_MS = 5000;

async function edgeWithKey({ onTestFinished }: TestContext) {
  const edge = await new BareEdge().start();
  onTestFinished(() => edge.stop());
  const use = (key: string) => outcomeOf(edge.call("GET", "/v1/models", undefined, key, SECOND_ISOLATE));
  const { id, key } = await edge.admin("POST", "/keys", { name: "known" });
  return { edge, use, id, key };
}

test.concurrent.for(["busy", "idle"])(
  "a revoked key that is %s stops in another isolate within 5 s",
  async (pace, context) => {
    const { edge, use, id, key } = await edgeWithKey(context);
    context.expect(await use(key)).toBe("200");
    await edge.admin("DELETE", `/keys/${id}`);
    for (const deadline = Date.now() + REVOCATION_MS; Date.now() < deadline; await delay(100)) {
      if (pace === "busy") await use(key);
    }
    context.expect(await use(key)).toBe("401 invalid_api_key");
  },
);

test.concurrent.for(["down", "hung"] as const)(
  "with the database %s, known keys work and others get a 503",
  async (mode, context) => {
    const { edge, use, id, key } = await edgeWithKey(context);
    const { expect } = context;
    const unseen = await edge.admin("POST", "/keys", { name: "unseen" });
    expect([await use(key), await use(edge.adminKey)]).toEqual(["200", "200"]);
    await edge.database(mode);
    const refused = use(unseen.key);
    for (const until = Date.now() + 2 * REVOCATION_MS; Date.now() < until; await delay(200)) {
      expect(await use(key)).toBe("200");
    }
    expect([await use(edge.adminKey), await refused, await use("no key")]).toEqual([
      "200",
      "503 database_unavailable",
      "401 invalid_api_key",
    ]);
    await edge.database("up");
    expect(await use(unseen.key)).toBe("200");
    await edge.admin("DELETE", `/keys/${id}`);
    await expect.poll(() => use(key)).toBe("401 invalid_api_key");
  },
);
