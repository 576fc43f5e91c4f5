import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { parse } from "csv-parse/sync";
import { afterAll, beforeAll, expect, test } from "vitest";
import { MAX_CONTENT_CHARS, requestDetail } from "../../schema/request-record.ts";
import { usageReply } from "../../schema/usage.ts";
import { REPLAY_HOST } from "../bench/workloads.ts";
import { HELLO, readUntil } from "../harness/fleet.ts";
import { addPerson, addTeam, outcomeOf } from "../harness/people.ts";
import { MODELS, PricedFleet } from "../harness/priced-fleet.ts";
import { runLaneway } from "../harness/run-laneway.ts";
import { event, streamThen } from "../stand-ins/cloud.ts";

const fleet = new PricedFleet();

beforeAll(() => fleet.setUp());
afterAll(() => fleet.stop());

const list = async (query: string): Promise<any[]> => (await fleet.admin("GET", `/requests?${query}`)).data;
const text = async (path: string): Promise<string> => (await fleet.call("GET", `/admin/v1${path}`)).text();

test.each(MODELS)("a record from %s says who used what, at what cost, and when each stage ended", async (model) => {
  const { id, key } = await fleet.addKey();
  const record = requestDetail.parse(await fleet.recordOf(await fleet.chat(model, { max_tokens: 9 }, { key })));
  expect(record).toMatchObject({
    ...{ key_id: id, team_id: "team_default", model, provider: model.slice(3), tier: "warm", max_tokens: 9 },
    ...{ outcome: "ok", estimated: false, completion_tokens: 5, cost: record.prompt_tokens + 10 },
    lane: model === "on-host" ? expect.stringContaining("external") : null,
  });
  const stages = [record.routed_ms, record.queue_ms, record.ttft_ms, record.duration_ms].map((ms) => ms ?? Number.NaN);
  expect(stages.every((ms, index) => ms >= (stages[index - 1] ?? 0))).toBe(true);
  expect(record.content).toBeUndefined();
});

test("each inference request has one record whatever its end, and no other call has one", async () => {
  const { id, key } = await fleet.addKey({ models: ["on-host"], routes: ["chat"] });
  const leaving = new AbortController();
  const hanging = { stream: true, stand_in: { tokens: 2, then: "hang" } };
  const responses = [
    await fleet.chat("on-host", {}, { key }),
    await fleet.call("POST", "/v1/chat/completions", "{", { key }),
    await fleet.call("POST", "/v1/messages", { model: "on-host" }, { key }),
    await fleet.chat("on-cloud", {}, { key }),
    await fleet.call("POST", "/api/embed", { model: "on-host", input: "a" }, { key }),
    await fleet.chat("on-host", { stand_in: { status: 400, body: "no" } }, { key }),
    await fleet.chat("on-host", { stand_in: { status: 500, body: "no" } }, { key }),
    await fleet.chat("on-host", hanging, { key, signal: leaving.signal }),
  ];
  await readUntil(responses.at(-1)!, /data:/);
  leaving.abort();
  await fleet.call("GET", "/v1/models/none", undefined, { key });
  await fleet.call("POST", "/v1/messages/count_tokens", {}, { key });
  const outcomes = ["ok", "refused", "refused", "refused", "refused", "refused", "failed", "cancelled"];
  const expected = responses.map(({ headers }, index) => ({
    id: headers.get("x-request-id"),
    outcome: outcomes[index],
  }));
  await expect.poll(() => list(`key=${id}`)).toMatchObject(expected.reverse());
  for (const interval of ["minute", "hour", "day"]) {
    const { total } = usageReply.parse(await fleet.admin("GET", `/usage?key=${id}&interval=${interval}`));
    expect(total).toMatchObject({ requests: 8, errors: 6, ttft_p95_ms: expect.any(Number) });
  }
});

test("a cloud's cached tokens, images and audio are charged", async () => {
  const usage = { prompt_tokens: 100, completion_tokens: 1, prompt_tokens_details: { cached_tokens: 60 } };
  const last = event({ choices: [{ index: 0, delta: {}, finish_reason: "stop" }], usage });
  fleet.cloud.script(
    null,
    streamThen(["a"], (response) => response.end(`${last}data: [DONE]\n\n`)),
  );
  await fleet.recordOf(await fleet.chat("on-cloud", { stream: true }), { cached_tokens: 60, cost: 72 });
  const images = await fleet.call("POST", "/v1/images/generations", { model: "image", prompt: "a", n: 2 });
  await fleet.recordOf(images, { images: 2, cost: 80_000 });
  const speech = await fleet.call("POST", "/v1/audio/speech", { model: "speech", input: "a".repeat(150) });
  await speech.arrayBuffer();
  await fleet.recordOf(speech, { audio_ms: 10_000, cost: 1000, estimated: true });
  fleet.cloud.script(null, (response) =>
    response.writeHead(200, { "content-type": "application/json" }).end('{"text":"a","usage":{"seconds":30}}'),
  );
  const transcript = await fleet.openai.audio.transcriptions
    .create({ model: "transcription", file: new File(["sound"], "a.mp3") })
    .asResponse();
  await fleet.recordOf(transcript, { audio_ms: 30_000, cost: 3000, estimated: false });
});

test.each(MODELS)("a team that opts in has its prompts and replies from %s kept, up to a bound", async (model) => {
  const team = await addTeam(fleet, `keeps ${model}`, { keep_content: true });
  const { key } = await fleet.addKey({ team_id: team.id });
  const response = await fleet.chat(model, {}, { key });
  const reply = { text: ((await response.json()) as any).choices[0].message.content, truncated: false };
  await fleet.recordOf(response, { content: { prompt: { text: JSON.stringify({ model, messages: HELLO }) }, reply } });
  const long = await fleet.chat(model, { user: "é".repeat(MAX_CONTENT_CHARS) }, { key });
  const { content } = await fleet.recordOf(long, { content: { prompt: { truncated: true } } });
  expect(content?.prompt?.text).toHaveLength(MAX_CONTENT_CHARS);
});

test("an engine's error that quotes the prompt reaches the client, and neither the record nor the log", async () => {
  const body = { error: { message: `Missing 'role' in message: {"content":"a private word"}` } };
  const refused = await fleet.chat("on-host", { stand_in: { status: 400, body } });
  expect(await refused.text()).toContain("a private word");
  await fleet.recordOf(refused, { error: "Missing 'role' in message: [not kept]" });
  const { key } = await fleet.addKey({ team_id: (await addTeam(fleet, "quoted", { keep_content: true })).id });
  const failed = await fleet.chat("on-host", { stand_in: { status: 500, body } }, { key });
  await fleet.recordOf(failed, { error: body.error.message });
  const line = new RegExp(`${failed.headers.get("x-request-id")}.*"tried":"host: engine_error"`);
  await expect.poll(() => fleet.edge.output()).toMatch(line);
  expect(fleet.edge.output()).not.toContain("a private word");
});

test("running totals in every chunk are charged once", async () => {
  const chunk = (completion_tokens: number, finish_reason: string | null) =>
    event({
      choices: [{ index: 0, delta: { content: "a" }, finish_reason }],
      usage: { prompt_tokens: 10, completion_tokens },
    });
  fleet.cloud.script(
    null,
    streamThen(["a"], (response) => response.end(`${chunk(2, null)}${chunk(3, "stop")}data: [DONE]\n\n`)),
  );
  const body = { model: "on-cloud", messages: HELLO, max_tokens: 9, stream: true };
  const response = await fleet.call("POST", "/v1/messages", body);
  expect(await response.text()).toMatch(/message_delta.*"input_tokens":10,.*"output_tokens":3/);
  await fleet.recordOf(response, { prompt_tokens: 10, completion_tokens: 3, estimated: false });
});

test("a member sees their own requests and their team's totals, and nothing of another's", async () => {
  const limits = { tokens_per_day: 1e6 };
  const [ours, theirs] = [await addTeam(fleet, "ours", { limits }), await addTeam(fleet, "theirs", { limits })];
  const ann = await addPerson(fleet, "ann", "member", [ours.id]);
  const own = await ann.admin("POST", "/keys", { name: "ann's" });
  const others = [await fleet.addKey({ team_id: ours.id, limits }), await fleet.addKey({ team_id: theirs.id })];
  const [mine, ...foreign] = await Promise.all(
    [own, ...others].map(async ({ key }) => fleet.recordOf(await fleet.chat("on-cloud", {}, { key }))),
  );
  expect((await ann.admin("GET", "/requests")).data).toEqual([mine]);
  expect(await ann.admin("GET", `/requests/${mine!.id}`)).toEqual(mine);
  const bill = await (await ann.call("GET", "/admin/v1/usage?group_by=user&format=csv")).text();
  expect(parse(bill, { columns: true })).toMatchObject([{ user_email: "ann@example.org" }]);
  for (const { id, team_id, key_id } of foreign) {
    expect(await outcomeOf(ann.call("GET", `/admin/v1/requests/${id}`))).toBe("404 request_not_found");
    expect((await ann.admin("GET", `/requests?team=${team_id}&key=${key_id}`)).data).toEqual([]);
  }
  expect(parse(await (await ann.call("GET", "/admin/v1/requests/export")).text(), { columns: true })).toHaveLength(1);
  const requestsIn = async (query: string) => (await ann.admin("GET", `/usage?${query}`)).total.requests;
  expect(await Promise.all(["", "scope=team", `scope=team&team=${theirs.id}`].map(requestsIn))).toEqual([1, 2, 0]);
  expect(await outcomeOf(ann.call("GET", "/admin/v1/usage?scope=team&group_by=key"))).toBe("403 role_required");
  expect((await ann.admin("GET", "/budgets")).data).toMatchObject([{ id: ours.id, limits: [{ used: 32 }] }]);
});

test.each([
  ["/requests?limit=0", "limit"],
  ["/requests?limit=many", "limit"],
  [`/requests?cursor=key_${"0".repeat(28)}`, "cursor"],
  ["/requests?from=yesterday", "from"],
  ["/requests?outcome=fine", "outcome"],
  ["/requests/export?from=2026-01-02&to=2026-01-01", "to"],
  ["/usage?group_by=model,colour", "group_by"],
  ["/usage?interval=minute&from=2020-01-01", "from"],
  ["/budgets?cursor=1", "cursor"],
])("%s is refused by name", async (path, name) => {
  expect(await outcomeOf(fleet.call("GET", `/admin/v1${path}`))).toBe(`400 invalid_value ${name}`);
});

test("a number out of range is told the range", async () => {
  expect(await text("/requests?limit=0")).toContain("from 1 to 1000");
  await expect(fleet.addKey({ limits: { concurrent: 0 } })).rejects.toThrow("from 1, or be left out");
});

test("exports keep text from becoming a formula, and the simulator replays a trace", async () => {
  const { id, key } = await fleet.addKey({ name: "@app" });
  for (const model of ['=HYPERLINK("x","y")', "on-host", "on-host", "on-host"]) await fleet.ask(key, model);
  await expect.poll(() => list(`key=${id}`)).toHaveLength(4);
  const rows: any[] = parse(await text(`/requests/export?key=${id}`), { columns: true });
  expect(rows.map(({ requested_model }) => requested_model)).toEqual([
    "on-host",
    "on-host",
    "on-host",
    `'=HYPERLINK("x","y")`,
  ]);
  expect(parse(await text(`/usage?key=${id}&group_by=model,team,key&format=csv`), { columns: true })).toMatchObject([
    {
      model: "on-host",
      team_name: "Default",
      key: id,
      key_name: "'@app",
      requests: "3",
      cost: String(3 * rows[0].cost),
    },
    { model: "", errors: "1" },
  ]);
  const [host, trace] = [join(fleet.folder, "host.json"), join(fleet.folder, "trace.csv")];
  writeFileSync(host, JSON.stringify({ ...REPLAY_HOST, models: [{ ...REPLAY_HOST.models[0], name: "on-host" }] }));
  writeFileSync(trace, await text(`/requests/export?key=${id}&format=trace`));
  const run = runLaneway(["simulate", "--host", host, "--trace", trace, "--json"]);
  await run.exited;
  await run.stop();
  expect(JSON.parse(run.output())).toMatchObject({ requests: 3, failed: 0 });
});

test("retention deletes records, and their usage stays", async () => {
  const { total } = await fleet.admin("GET", "/usage");
  expect(await outcomeOf(fleet.call("PUT", "/admin/v1/retention", { record_days: 0 }))).toBe(
    "400 invalid_value record_days",
  );
  await fleet.admin("PUT", "/retention", { record_days: 7, max_records: 2 });
  await expect.poll(() => list("")).toHaveLength(2);
  expect((await fleet.admin("GET", "/usage")).total).toEqual(total);
  await fleet.admin("PUT", "/retention", { record_days: null });
  expect(await fleet.admin("GET", "/retention")).toMatchObject({ record_days: null, max_records: 2, content_days: 30 });
});
