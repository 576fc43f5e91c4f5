import { existsSync, readdirSync, writeFileSync } from "node:fs";
import { connect } from "node:net";
import { join } from "node:path";
import { text } from "node:stream/consumers";
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from "vitest";
import { MAX_REQUEST_BYTES } from "../../schema/tunnel/protocol.ts";
import { descendantsOf } from "../harness/process-tree.ts";
import { finishLaneway, type RunningEdge, type RunOptions, runLaneway, startEdge } from "../harness/run-laneway.ts";
import { installStandIns } from "../stand-ins/install-stand-ins.ts";

let edge: RunningEdge;
beforeAll(async () => {
  edge = await startEdge();
});
afterAll(() => edge?.stop());

/** An admin command that finds the edge through its data folder, and must succeed. */
async function admin(...args: string[]): Promise<string> {
  const { code, stdout, stderr } = await finishLaneway([...args, "--data-dir", edge.dataDir]);
  expect(code, stderr).toBe(0);
  return stdout;
}

async function expectOneLine(args: string[], pattern: RegExp, options?: RunOptions): Promise<void> {
  expect(await finishLaneway(args, options)).toEqual({
    code: 1,
    stdout: "",
    stderr: expect.toSatisfy((text: string) => /^.+\n$/.test(text) && pattern.test(text), String(pattern)),
  });
}

describe("says in one line", () => {
  test("that a port is busy", () => expectOneLine(["serve", "--port", new URL(edge.url).port], /is already in use/));
  test("that a port is no number", () => expectOneLine(["serve", "--port", "80x"], /from 0 to 65535/));
  test("that a URL has no scheme", () => expectOneLine(["agent", "--url", "localhost:8787"], /not an edge's URL/));
  test("that no edge has run", () => expectOneLine(["status"], /No edge has run/));

  test("that a model file is missing, before it starts anything", async () => {
    const dataDir = join(edge.home, "never-made");
    await expectOneLine(["up", "./absent.gguf", "--port", "0", "--data-dir", dataDir], /absent\.gguf/);
    expect(existsSync(dataDir)).toBe(false);
  });

  test("that a data folder is taken", () =>
    expectOneLine(["serve", "--port", "0", "--data-dir", edge.dataDir], /Another Laneway edge is using/));

  test("that a key is wrong", () =>
    expectOneLine(["status"], /refused the key/, { env: { LANEWAY_URL: edge.url, LANEWAY_ADMIN_KEY: "wrong" } }));

  test("that the local key is not for another edge", () =>
    expectOneLine(["status", "--url", "http://127.0.0.1:0", "--data-dir", edge.dataDir], /needs its/));
});

test("a client that reads only after uploading an oversized body gets its 413", async () => {
  const bytes = MAX_REQUEST_BYTES + 1;
  const client = connect({ host: "127.0.0.1", port: Number(new URL(edge.url).port), allowHalfOpen: true }).pause();
  onTestFinished(() => void client.destroy());
  const headers = [`Authorization: Bearer ${edge.adminKey}`, `Content-Length: ${bytes}`, "Host: edge"];
  client.write(["POST /v1/chat/completions HTTP/1.1", ...headers, "", ""].join("\r\n"));
  expect(await new Promise((sent) => client.write(Buffer.alloc(bytes, " "), sent))).toBeFalsy();
  expect(await text(client)).toMatch(/^HTTP\/1.1 413 /);
});

test("workerd's config, which holds the secrets, is gone once it listens", () => {
  const [, runDir] = /unix:(\S+)\/http\.sock/.exec(JSON.stringify(descendantsOf(edge.pid)))!;
  expect(readdirSync(runDir!)).toEqual(["http.sock"]);
});

test("creates, lists and revokes a key", async () => {
  const limits = ["--model", "one", "--model", "two", "--privacy", "local", "--policy", "default"];
  const key = (await admin("key", "create", "a reader", ...limits)).trim();
  const use = async () =>
    (await fetch(`${edge.url}/v1/models`, { headers: { authorization: `Bearer ${key}` } })).status;
  expect(await use()).toBe(200);
  const [{ id }] = JSON.parse(await admin("key", "list", "--json"));
  await admin("key", "revoke", id);
  await expect.poll(use).toBe(401);
  expect(await admin("key", "list")).toMatch(/a reader .* revoked +one, two +local +default/);
});

test("a host joins with the printed command, is steered, and is removed", async () => {
  const standIns = installStandIns(join(edge.home, "stand-ins"), { gpusMib: [8000] });
  const config = join(edge.home, "host.yaml");
  const models = [{ name: "team/coder:7b", source: standIns.safetensors("coder"), memory: "1000 MiB" }];
  writeFileSync(config, JSON.stringify({ name: "lab/gpu 1", models }));
  const [program, ...joinArgs] = (await admin("join-token")).trim().split(" ");
  expect(program).toBe("laneway");
  const args = [...joinArgs, "--config", config, "--data-dir", join(edge.home, "agent")];
  const agent = runLaneway(args, { env: standIns.env });
  onTestFinished(async () => void (await agent.stop()));

  const modelRow = async () => /team\/coder:7b.*/.exec(await admin("status"))?.[0];
  await expect.poll(modelRow).toMatch(/vllm +not loaded/);
  await expectOneLine(args, /Another Laneway agent is using/);
  await expectOneLine(["load", "absent", "--data-dir", edge.dataDir], /No provider has a model named absent/);

  for (const [action, state] of Object.entries({ load: /ready/, sleep: /asleep/, wake: /ready/, pin: /pinned/ })) {
    await admin(action, "team/coder:7b");
    await expect.poll(modelRow).toMatch(state);
  }
  await admin("unpin", "team/coder:7b");
  await admin("stop", "team/coder:7b", "--provider", "lab/gpu 1");
  await expect.poll(modelRow).toMatch(/not loaded/);
  await expect.poll(() => admin("events", "--provider", "lab/gpu 1")).toMatch(/lab\/gpu 1 .*slept team\/coder:7b/);
  expect(JSON.parse(await admin("events", "--limit", "1", "--json"))).toHaveLength(1);

  expect(await admin("explain", "team/coder:7b", "Hello")).toMatch(/^It would go to team\/coder:7b on lab\/gpu 1/);
  expect(await admin("drain", "lab/gpu 1")).toBe("lab/gpu 1 is draining.\n");
  expect(await admin("explain", "team/coder:7b")).toMatch(/would be refused[\s\S]*rejected: draining/);
  expect(await admin("resume", "lab/gpu 1")).toBe("lab/gpu 1 is online.\n");

  await admin("remove-host", "lab/gpu 1");
  expect(await agent.exited).toBe(77);
  expect(agent.stderr()).toMatch(/^.*removed.*\n$/i);
  expect(JSON.parse(await admin("status", "--json"))).toEqual([]);
});

test("starts workerd again when it dies, with the environment's key, and gives up when it keeps dying", async () => {
  const own = await startEdge({ env: { LANEWAY_ADMIN_KEY: "given" } });
  onTestFinished(async () => void (await own.stop()));
  const killWorkerd = () => {
    const workerd = descendantsOf(own.pid).find(({ command }) => command.includes("workerd serve"));
    process.kill(workerd!.pid, "SIGKILL");
  };
  for (const restarts of [1, 2, 3]) {
    killWorkerd();
    await own.waitFor(new RegExp(`(workerd was killed by SIGKILL[\\s\\S]*?The edge is back[\\s\\S]*?){${restarts}}`));
  }
  expect((await fetch(`${own.url}/admin/v1/keys`, { headers: { authorization: "Bearer given" } })).status).toBe(200);
  expect(existsSync(join(own.dataDir, "admin-key"))).toBe(false);
  killWorkerd();
  expect(await own.exited).toBe(1);
  expect(own.stderr()).toMatch(/Giving up/);
});
