import { exec } from "node:child_process";
import { copyFileSync } from "node:fs";
import { join } from "node:path";
import { promisify } from "node:util";
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from "vitest";
import { Fleet, HELLO } from "../harness/fleet.ts";
import { descendantsOf, survivorsOf } from "../harness/process-tree.ts";
import { runLaneway } from "../harness/run-laneway.ts";
import { anthropicSuite } from "./anthropic-suite.ts";
import { engineSuite } from "./engine-suite.ts";
import { ollamaSuite } from "./ollama-suite.ts";
import { INSTALL_MS, REAL_ENV, smolLm } from "./real-machine.ts";
import { responsesSuite } from "./responses-suite.ts";

const fleet = new Fleet();
const options = { env: REAL_ENV, readyWithinMs: INSTALL_MS };
const enginesOf = (pid: number) => descendantsOf(pid).filter(({ command }) => /llama-server /.test(command));

beforeAll(async () => {
  await fleet.start();
  const models = [
    { name: "team/smol:135m", ...smolLm(), parallel: 2, context_length: 4096 },
    { name: "bad-flag", ...smolLm(), args: ["--no-such-flag"] },
  ];
  await fleet.addHost({ name: "cpu-1", models }, options);
});
afterAll(() => fleet.stop());

describe("real llama-server", () => {
  engineSuite(fleet, "cpu-1", "team/smol:135m", 4096);
  for (const suite of [responsesSuite, anthropicSuite, ollamaSuite]) suite(fleet, "team/smol:135m");

  test("auto is not put off by an output limit that will be lowered", async () => {
    await fleet.admin("PUT", "/policies/default", { models: ["team/smol:135m"] });
    const request = { model: "auto", messages: HELLO, max_tokens: 32_000, stop_sequences: ["e"] };
    expect((await fleet.call("POST", "/v1/messages", request)).status).toBe(200);
  });

  test("a suffix is refused, not dropped", async () => {
    const response = await fleet.call("POST", "/v1/completions", { model: "team/smol:135m", prompt: "{", suffix: "}" });
    expect([response.status, (await response.json()).error.param]).toEqual([400, "suffix"]);
  });
});

test("an engine that does not start gives its own reason", async () => {
  const response = await fleet.chat("bad-flag");
  expect([response.status, (await response.json()).error.message]).toEqual([
    503,
    expect.stringContaining("--no-such-flag"),
  ]);
});

test("`laneway up` with a GGUF file answers its own curl line, and Ctrl-C leaves nothing", async () => {
  const args = ["up", smolLm().source, "--port", "0", "--data-dir", join(fleet.folder, "up")];
  const up = runLaneway(args, { env: REAL_ENV });
  onTestFinished(async () => void (await up.stop()));
  const [curl] = await up.waitFor(/curl .*\n/);
  const { stdout } = await promisify(exec)(curl, { env: { PATH: process.env.PATH } });
  expect(JSON.parse(stdout).choices[0].message.content).toMatch(/\w/);
  const processes = descendantsOf(up.pid);
  expect(enginesOf(up.pid)).toHaveLength(1);
  await up.stop("SIGINT");
  expect(survivorsOf(processes)).toEqual([]);
});

test("three models take turns in memory for two, and no request fails", async () => {
  const names = ["a", "b", "c"];
  const models = names.map((name) => {
    // A file each, or they would share their weights through the page cache.
    const source = join(fleet.folder, `${name}.gguf`);
    copyFileSync(smolLm().source, source);
    return { name, source, parallel: 2, context_length: 512, args: ["--cache-ram", "0", "--threads", "1"] };
  });
  const agent = await fleet.addHost({ name: "cpu-2", memory_limit: "390 MiB", models }, options);
  let mostAtOnce = 0;
  const watch = setInterval(() => {
    mostAtOnce = Math.max(mostAtOnce, enginesOf(agent.pid).length);
  }, 100);
  onTestFinished(() => clearInterval(watch));

  const client = async (first: number) => {
    for (let turn = 0; turn < 6; turn++) {
      const request = { model: names[(first + turn) % names.length]!, messages: HELLO, max_tokens: 16 };
      const { completions } = fleet.openai.chat;
      const reply = await (turn % 2 ? completions.create(request) : completions.stream(request).finalChatCompletion());
      expect([reply.model, reply.choices[0]!.message.content]).toEqual([request.model, expect.stringMatching(/\w/)]);
    }
  };
  await Promise.all([0, 1, 2, 0, 1, 2].map(client));

  expect(mostAtOnce).toBe(2);
  const messages = (await fleet.events("cpu-2")).map(({ message }) => message);
  expect(messages).toContainEqual(expect.stringMatching(/^stopped [abc] for [abc]: \d+ waiting/));
  for (const { footprint, costs } of (await fleet.provider("cpu-2"))!.deployments) {
    expect([footprint.source, costs.load_ms]).toEqual(["measured", expect.any(Number)]);
  }
});
