import { afterAll, beforeAll, expect, test } from "vitest";
import { eventsOf, Fleet, textOf } from "../harness/fleet.ts";
import { FollowedStream, recorded } from "../harness/followed-stream.ts";
import { descendantsOf } from "../harness/process-tree.ts";
import type { Run } from "../harness/run-laneway.ts";
import { INSTALL_MS, REAL_ENV, smolLm } from "./real-machine.ts";

const MAX_TOKENS = 120;
const REQUEST = {
  messages: [{ role: "user", content: "Write a long story about an otter who builds a lighthouse." }],
  ...{ stream: true, stream_options: { include_usage: true }, temperature: 0, max_tokens: MAX_TOKENS },
};

const fleet = new Fleet();
const agents: Record<string, Run> = {};

beforeAll(async () => {
  await fleet.start();
  const models = [{ name: "smol", ...smolLm(), context_length: 1024, args: ["--threads", "1"] }];
  for (const name of ["a", "b"]) {
    agents[name] = await fleet.addHost({ name, models }, { env: REAL_ENV, readyWithinMs: INSTALL_MS });
    await (await fleet.chat(`${name}:smol`, { max_tokens: 1 })).text();
  }
});
afterAll(() => fleet.stop());

test("a llama-server that is killed in mid-answer has its answer finished on another host", async () => {
  const uncut = eventsOf(await (await fleet.chat("smol", REQUEST)).text());
  const stream = new FollowedStream(await fleet.chat("smol", REQUEST));
  const engines = descendantsOf(agents[stream.provider]!.pid).filter(({ command }) => command.includes("llama-server"));
  await expect.poll(() => eventsOf(stream.text.replace(/.*$/, "")).length, { interval: 5 }).toBeGreaterThan(20);
  for (const { pid } of engines) process.kill(pid, "SIGKILL");

  const events = eventsOf(await stream.done);
  expect(events.pop()).toBe("[DONE]");
  // A prompt is read in batches and an answer by the token, so rounding may part the two texts some way after the cut.
  const upToAndPastTheCut = textOf(uncut.slice(0, 30));
  expect(textOf(events).slice(0, upToAndPastTheCut.length)).toBe(upToAndPastTheCut);
  expect(textOf(events).split(textOf(uncut.slice(0, 15)))).toHaveLength(2);
  expect(new Set(events.map(({ id }) => id)).size).toBe(1);
  expect(events.filter(({ choices }) => choices[0]?.delta.role)).toHaveLength(1);
  const { prompt_tokens } = uncut.at(-2).usage;
  expect(events.at(-1).usage).toMatchObject({ prompt_tokens, completion_tokens: MAX_TOKENS });
  const provider = stream.provider === "a" ? "b" : "a";
  await recorded(fleet, stream.id, { status: 200, provider, prompt_tokens, completion_tokens: MAX_TOKENS });
});
