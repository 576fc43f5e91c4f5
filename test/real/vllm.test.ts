import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { Fleet } from "../harness/fleet.ts";
import { descendantsOf, survivorsOf } from "../harness/process-tree.ts";
import type { Run } from "../harness/run-laneway.ts";
import { engineSuite } from "./engine-suite.ts";
import { INSTALL_MS, REAL_ENV } from "./real-machine.ts";

const fleet = new Fleet();
let agent: Run;

// A start takes minutes, so the tests share one lane, and the last of them ends it.
beforeAll(async () => {
  await fleet.start();
  // On a CPU this setting gives vLLM sleep routes that work, and free nothing.
  const model = { name: "gpt2", source: "hf:openai-community/gpt2", parallel: 2, env: { VLLM_SERVER_DEV_MODE: "1" } };
  agent = await fleet.addHost({ name: "cpu-1", models: [model] }, { env: REAL_ENV, readyWithinMs: INSTALL_MS });
});
afterAll(() => fleet.stop());

describe("real vLLM, with a base model from the hub", () => {
  engineSuite(fleet, "cpu-1", "gpt2", 1024);

  test("a sleep that frees nothing ends in a stop", async () => {
    const engine = descendantsOf(agent.pid).filter(({ command }) => /vllm/i.test(command));
    expect(engine.length).toBeGreaterThan(1);
    await fleet.admin("POST", "/providers/cpu-1/lanes", { model: "gpt2", action: "sleep" });
    await agent.waitFor(/its sleep freed no memory/);
    await expect.poll(() => fleet.laneState("cpu-1", "gpt2")).toBe("stopped");
    expect(survivorsOf(engine)).toEqual([]);
    await expect(fleet.admin("POST", "/providers/cpu-1/lanes", { model: "gpt2", action: "sleep" })).rejects.toThrow(
      /cannot sleep/,
    );
  });
});
