import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { parse } from "csv-parse/sync";
import { afterAll, beforeAll, expect, onTestFinished, test } from "vitest";
import { Fleet, readRest, readUntil } from "../harness/fleet.ts";
import { finishLaneway, type Run, runLaneway } from "../harness/run-laneway.ts";
import { installStandIns } from "../stand-ins/install-stand-ins.ts";

const fleet = new Fleet();
const standIns = installStandIns(join(fleet.folder, "stand-ins"));
const config = { name: "gpu", models: [{ name: "tiny", source: standIns.gguf("tiny") }] };
let agent: Run;
let key: string;
beforeAll(() => fleet.start());
afterAll(() => fleet.stop());

const attempt = (line: string) => finishLaneway([...line.split(" "), "--data-dir", fleet.edge.dataDir]);

async function laneway(line: string): Promise<string> {
  const { code, stdout, stderr } = await attempt(line);
  expect(code, stderr).toBe(0);
  return stdout.trim();
}

test("a team gets a budget, a person and a key", async () => {
  await laneway("teams create research --spend-per-month 0.07 --concurrent 9");
  expect(await laneway("teams set research --concurrent none --tokens-per-day 9000000")).toMatch(
    /research .* tokens_per_day=9000000 spend_per_month=0\.07$/,
  );
  const [, token] = (await laneway("people invite ada@example.org --role host_owner --team research")).split(
    "/invite#",
  );
  await fleet.call(
    "POST",
    "/admin/v1/invitations/accept",
    { token, password: "a long password" },
    { key: null, headers: { origin: fleet.edge.url } },
  );
  expect(await laneway("people")).toMatch(/ada@example\.org .* host_owner +research +active/);

  const old = await laneway(
    "keys create ci --team research --owner ada@example.org --expires-in 90d --spend-per-day 2.5",
  );
  await laneway("keys set ci --requests-per-minute 600");
  const [item] = JSON.parse(await laneway("keys --team research --json"));
  expect(item.limits).toEqual({ spend_per_day: 2_500_000, requests_per_minute: 600 });
  expect(Math.round((Date.parse(item.expires_at) - Date.now()) / 86_400_000)).toBe(90);
  key = await laneway("keys rotate ci --overlap 0");
  await expect.poll(async () => (await fleet.call("GET", "/v1/models", undefined, { key: old })).status).toBe(401);
});

test.each([
  ["keys create x --team absent", /no team absent/],
  ["keys create x --spend-per-day 1e3", /such as 2\.50/],
  ["usage --by colour", /group_by/],
  ["hosts show ..", /only dots/],
])("%s is refused, with the cause", async (line, pattern) => {
  expect(await attempt(line)).toEqual({ code: 1, stdout: "", stderr: expect.stringMatching(pattern) });
});

test("a host is let in, and refuses a model since it has not opted in", async () => {
  const line = await laneway("hosts tokens create --require-approval --label site=lab");
  agent = fleet.runAgent(config, /^curl .*LANEWAY_JOIN_TOKEN=(\S+) sh/.exec(line)![1]!, { env: standIns.env });
  await agent.waitFor(/Connected to/);
  expect(await laneway("hosts")).toMatch(/gpu +pending/);
  expect(await laneway("hosts tokens")).toMatch(/needed +any +gpu/);
  await laneway("hosts approve gpu --any-model");
  await expect.poll(() => laneway("models")).toMatch(/tiny +chat .* gpu \(/);
  expect(await laneway("hosts assign hf:team/other gpu --memory 2GiB")).toMatch(/gpu +team\/other/);
  await expect.poll(() => laneway("hosts show gpu")).toContain("assigned team/other: refused");
  await laneway("hosts unassign team/other gpu");
});

test("a model is given prices, and keeps its other settings", async () => {
  await fleet.admin("PUT", "/models/tiny", { aliases: ["wee"] });
  await laneway("models price tiny --input 0.07 --output 1");
  expect(await laneway("models price tiny --output 2")).toContain("input=0.07 output=2.00");
  expect(await laneway("models")).toMatch(/tiny .* wee .* input=0\.07 output=2\.00/);
  expect((await attempt("models price tinny --input 1")).stderr).toContain("No model has that name");
});

test("requests are listed, summed and exported, and a client's text stays text", async () => {
  const served = await fleet.chat("tiny", {}, { key });
  expect(served.status, await served.text()).toBe(200);
  await fleet.chat("=1+1\u202e\u009b2J", {}, { key });
  await expect.poll(() => laneway("usage --by team,key --from 1h")).toMatch(/research +ci +2 +1 /);
  expect(await laneway("requests --key-id ci --outcome ok")).toMatch(/req_\w+ +tiny +gpu +200 ok/);
  expect(JSON.parse(await laneway(`requests ${served.headers.get("x-request-id")}`)).model).toBe("tiny");
  expect(await laneway("requests --json")).toMatch(/^[\n -~]+$/);
  expect(parse(await laneway("requests --team research --csv"), { columns: true, bom: true })).toHaveLength(2);
  expect(await laneway("usage --csv")).toContain("tiny");
  expect(await laneway("usage --trace")).toContain("tiny");
  expect(await laneway("teams budgets research")).toMatch(/research +- +spend_per_month +0\.00001\d? +0\.00 +0\.07 /);
});

test("the requests of a revoked key and of a removed team can still be found", async () => {
  await fleet.chat("tinny", {}, { key });
  await laneway("keys revoke ci");
  await expect.poll(() => laneway("requests --key-id ci")).toMatch(/req_\w+ +tinny +- +404 refused/);
  const { id } = (await fleet.admin("GET", "/teams")).data.find(({ name }: { name: string }) => name === "research");
  await laneway("teams remove research");
  expect(await laneway(`usage --team ${id}`)).toContain("requests 3,");
});

test("an engine's log is followed through the edge", async () => {
  const follower = runLaneway(["logs", "tiny", "--follow", "--data-dir", fleet.edge.dataDir]);
  onTestFinished(async () => void (await follower.stop()));
  await follower.waitFor(/\n/);
  const before = follower.stdout();
  await laneway("stop tiny");
  await expect.poll(() => fleet.laneState("gpu", "tiny")).toBe("stopped");
  await (await fleet.chat("tiny")).text();
  await expect.poll(() => follower.stdout().length).toBeGreaterThan(before.length);
  expect(follower.stderr()).toBe("");
});

test("SIGHUP leaves a stream alone, and SIGTERM lets it finish", async () => {
  const stream = await fleet.chat("tiny", { stream: true, stand_in: { tokens: 10, token_ms: 100 } });
  await readUntil(stream, /content/);
  process.kill(agent.pid, "SIGHUP");
  const exited = agent.stop("SIGTERM");
  expect(await readRest(stream)).toContain("[DONE]");
  expect(await exited).toBe(0);
});

test("a host is calibrated and its files are listed, with no edge", async () => {
  const file = join(fleet.folder, "calibrated.yaml");
  writeFileSync(file, JSON.stringify(config));
  const { code, stdout, stderr } = await finishLaneway(["calibrate", "--config", file], { env: standIns.env });
  expect(code, stderr).toBe(0);
  expect(stdout).toMatch(/^MODEL .*\ntiny +[\d.]+ [MG]iB/);
  expect((await finishLaneway(["files"])).stdout).toMatch(/downloaded no models.\n0 B of models/);
  expect((await finishLaneway(["files", "clean", "../x"])).stderr).toContain("ids that laneway files shows");
});
