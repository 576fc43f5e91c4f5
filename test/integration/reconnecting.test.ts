import { cpSync } from "node:fs";
import { setTimeout as delay } from "node:timers/promises";
import { describe, type TestContext, test } from "vitest";
import { Fleet } from "../harness/fleet.ts";
import { FollowedStream, recorded } from "../harness/followed-stream.ts";
import { startLinkProxy } from "../harness/link-proxy.ts";
import { installStandIns } from "../stand-ins/install-stand-ins.ts";

/** The coordinator comes to rest 5 s after its last request, and the runtime hibernates it 10 s later. */
const HIBERNATED_MS = 18_000;

/** An edge, and a host behind a proxy with one model loaded. */
async function setUp({ onTestFinished, expect }: TestContext, model: object = {}) {
  const fleet = await new Fleet().start();
  const link = await startLinkProxy(fleet.edge.url);
  onTestFinished(() => fleet.stop().then(link.close));
  const standIns = installStandIns(`${fleet.folder}/stand-ins`);
  const config = { name: "gpu-1", models: [{ name: "m", source: standIns.gguf("m"), ...model }] };
  const agent = await fleet.addHost(config, { env: standIns.env, url: link.url });
  expect((await fleet.chat("m")).status).toBe(200);
  return {
    ...{ fleet, link, agent, config, env: standIns.env },
    requestIds: () =>
      standIns.log().flatMap((each) => (each.event === "request" ? [each.headers["x-request-id"]] : [])),
    count: (event: string) => standIns.log().filter((entry) => entry.event === event).length,
    served: () => expect.poll(async () => (await fleet.chat("m")).status, { timeout: 40_000, interval: 200 }).toBe(200),
  };
}

describe.concurrent("the link between a host and its edge", () => {
  test("outlasts hibernation, and so do pins and warm lanes", async (context) => {
    const { fleet, link, count } = await setUp(context);
    await fleet.admin("POST", "/providers/gpu-1/lanes", { model: "m", action: "pin" });
    const connections = link.connections();
    await delay(HIBERNATED_MS);
    context.expect(await fleet.provider("gpu-1")).toMatchObject({ status: "online", lanes: [{ state: "ready" }] });
    context.expect((await fleet.chat("m")).status).toBe(200);
    context.expect((await fleet.provider("gpu-1"))!.deployments[0]!.pinned).toBe(true);
    context.expect([count("start"), link.connections()]).toEqual([1, connections]);
  });

  test("lets a hibernating coordinator stop an idle lane", async (context) => {
    const { count } = await setUp(context, { idle_timeout: `${HIBERNATED_MS}ms` });
    await context.expect.poll(() => count("stop"), { timeout: 40_000 }).toBe(1);
  });

  test("comes back after the edge is killed, with its keys, its records and the lane still warm", async (context) => {
    const { fleet, link, count, requestIds } = await setUp(context);
    const { key } = await fleet.admin("POST", "/keys", { name: "kept" });
    const finished = new FollowedStream(await fleet.chat("m", {}, { key }));
    await finished.done;
    const before = requestIds().length;
    fleet.chat("m", { stand_in: { tokens: 100_000, token_ms: 20 } }).catch(() => {});
    await context.expect.poll(requestIds).toHaveLength(before + 1);
    const unanswered = String(requestIds().at(-1));
    await fleet.edge.stop("SIGKILL");
    link.refuse();
    await fleet.start();
    const inTheGap = fleet.chat("m", {}, { key });
    await delay(200);
    link.restore();
    context.expect([(await inTheGap).status, count("start")]).toEqual([200, 1]);
    await recorded(fleet, finished.id, { status: 200, completion_tokens: 5, provider: "gpu-1" });
    await recorded(fleet, unanswered, { status: 503, provider: "gpu-1", prompt_tokens: 0, completion_tokens: 0 });
  });

  test("needs no token the second time, and a host that is away says so", async (context) => {
    const { fleet, agent, config, env, served } = await setUp(context);
    const { id } = (await fleet.provider("gpu-1"))!;
    await agent.stop();
    await context.expect.poll(() => fleet.provider("gpu-1")).toMatchObject({ status: "offline", lanes: [] });
    const away = await fleet.chat("m");
    context
      .expect([away.status, away.headers.get("retry-after"), (await away.json()).error.code])
      .toEqual([503, "2", "host_offline"]);
    context.expect((await fleet.openai.models.list()).data).toEqual([]);
    fleet.runAgent(config, null, { env });
    await served();
    context.expect((await fleet.admin("GET", "/providers")).data).toMatchObject([{ id, status: "online" }]);
  });

  test("goes to the newer of two agents with one credential, and ends when the host is removed", async (context) => {
    const { expect } = context;
    const { fleet, agent, config, env } = await setUp(context);
    cpSync(`${fleet.hostFolder("gpu-1")}/credential.json`, `${fleet.hostFolder("clone")}/credential.json`);
    const runClone = (token: string | null) => fleet.runAgent({ ...config, name: "clone" }, token, { env });
    const clone = runClone(null);
    expect([await agent.exited, agent.stderr()]).toEqual([77, expect.stringMatching(/Another agent connected/)]);
    await fleet.admin("DELETE", "/providers/clone");
    expect([await clone.exited, clone.stderr()]).toEqual([77, expect.stringMatching(/An admin removed this host/)]);
    expect((await fleet.chat("m")).status).toBe(404);

    const refused = runClone(null);
    expect([await refused.exited, refused.stderr()]).toEqual([
      77,
      expect.stringMatching(/give the agent a new --token/),
    ]);
    await runClone((await fleet.admin("POST", "/join-tokens")).token).waitFor(/Connected to/);
  });

  test("is one of several: a request passes over a host that has gone", async (context) => {
    const { fleet, agent, config, env } = await setUp(context);
    await fleet.addHost({ ...config, name: "gpu-2" }, { env });
    await fleet.openai.models.list();
    await agent.stop("SIGKILL");
    const response = await fleet.chat("m");
    context.expect([response.status, response.headers.get("x-laneway-provider")]).toEqual([200, "gpu-2"]);
  });
});
