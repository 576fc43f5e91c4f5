import { once } from "node:events";
import { connect } from "node:net";
import { afterAll, beforeAll, expect, test } from "vitest";
import { Fleet, HELLO } from "../harness/fleet.ts";
import { type ExternalEngine, startExternalEngine } from "../stand-ins/external-engine.ts";

const CHAT = "/v1/chat/completions";
const MIB = 1024 * 1024;
const fleet = new Fleet();
let external: ExternalEngine;

async function expectError(pending: Promise<Response>, status: number, code: string, message: RegExp) {
  const response = await pending;
  const { error } = await response.json();
  expect([response.status, error.code]).toEqual([status, code]);
  expect(error.message).toMatch(message);
  expect(Object.keys(error)).toEqual(["message", "type", "param", "code"]);
}

beforeAll(async () => {
  [external] = await Promise.all([startExternalEngine(), fleet.start()]);
  const models = [
    ...["coder-7b", "coder-14b", "team/llama3:8b"].map((name) => ({ name, url: external.url })),
    { name: "minilm", url: external.url, type: "embedding" },
  ];
  await fleet.addHost({ name: "gpu-1", models });
});
afterAll(() => Promise.all([fleet.stop(), external.stop()]));

test.each([
  ['{"model": "coder-7b",', "invalid_json", /not valid JSON: .*position/],
  ["", "invalid_json", /empty/],
  ["[1]", "invalid_json", /must be a JSON object/],
  [{ messages: HELLO }, "missing_required_parameter", /"model" is required/],
  [{ model: "coder-7b" }, "missing_required_parameter", /"messages" is required/],
  [{ model: "coder-7b", messages: [{ content: "Hi" }] }, "missing_required_parameter", /"messages\[0\].role"/],
  [{ model: "coder-7b", messages: [] }, "invalid_value", /"messages": must not be empty/],
  [{ model: "coder-7b", messages: HELLO, stream: "yes" }, "invalid_value", /"stream": expected boolean/],
  [{ model: "a\r\nx-evil: 1", messages: HELLO }, "invalid_value", /"model": must not hold control characters/],
  [{ model: "minilm", messages: HELLO }, "wrong_model_type", /is of type embedding/],
])("the body %j is refused", (body, code, message) => expectError(fleet.call("POST", CHAT, body), 400, code, message));

test("a completion needs a prompt", () =>
  expectError(
    fleet.call("POST", "/v1/completions", { model: "coder-7b" }),
    400,
    "missing_required_parameter",
    /"prompt"/,
  ));

test("a body nested too deeply to write out is refused, and the host carries on", async () => {
  const body = `{"model":"coder-7b","messages":[{"role":"user","content":[{"image":${"[".repeat(1e5)}${"]".repeat(1e5)}}]}]}`;
  await expectError(fleet.call("POST", CHAT, body), 400, "invalid_json", /nested too deeply/);
  expect((await fleet.chat("coder-7b")).status).toBe(200);
});

test("an unknown model names the close ones", async () => {
  await expectError(fleet.chat("codr-7b"), 404, "model_not_found", /Did you mean "coder-7b"/);
  await expectError(fleet.chat("Llama3"), 404, "model_not_found", /Did you mean "team\/llama3:8b"\?/);
  await expectError(fleet.chat("gpt-4o"), 404, "model_not_found", /The models are: "coder-14b", "coder-7b"/);
  await expectError(fleet.call("GET", "/v1/models/coder"), 404, "model_not_found", /"coder-14b"/);
});

test("a missing or wrong key says which", async () => {
  const { token } = await fleet.admin("POST", "/join-tokens");
  await expectError(fleet.chat("coder-7b", {}, { key: null }), 401, "missing_api_key", /Authorization: Bearer/);
  await expectError(fleet.chat("coder-7b", {}, { key: "sk-wrong" }), 401, "invalid_api_key", /wrong or revoked/);
  await expectError(fleet.chat("coder-7b", {}, { key: token }), 401, "invalid_api_key", /join token/);
});

test("a wrong route, method or header says what to do", async () => {
  await expectError(fleet.call("POST", "/chat/completions", {}), 404, "unknown_route", /Did you mean \/v1\/chat\/comp/);
  await expectError(fleet.call("POST", `/v1${CHAT}`, {}), 404, "unknown_route", /Did you mean \/v1\/chat\/comp/);
  await expectError(fleet.call("GET", CHAT), 405, "method_not_allowed", /takes POST/);
  const sent = (headers: Record<string, string>) => fleet.chat("coder-7b", {}, { headers });
  await expectError(
    sent({ "x-laneway-priority": "now" }),
    400,
    "invalid_value",
    /^Invalid "x-laneway-priority": .*"high"/,
  );
  await expectError(sent({ "x-laneway-max-wait": "5s" }), 400, "invalid_value", /number of seconds/);
  await expectError(sent({ "content-encoding": "gzip" }), 415, "unsupported_encoding", /compressed/);
});

test("a stated length over the limit is refused before the body is sent", async () => {
  const socket = connect(Number(new URL(fleet.edge.url).port), "127.0.0.1");
  const headers = ["Host: laneway", `Authorization: Bearer ${fleet.edge.adminKey}`, `Content-Length: ${1024 * MIB}`];
  socket.write(`POST ${CHAT} HTTP/1.1\r\n${headers.join("\r\n")}\r\n\r\n{`);
  expect(String((await once(socket, "data"))[0])).toMatch(/^HTTP\/1.1 413/);
  socket.destroy();
});

test("a client that is still uploading gets its 413, with a stated length or without", async () => {
  const whole = fleet.chat("coder-7b", { padding: "x".repeat(33 * MIB) });
  await expectError(whole, 413, "request_too_large", /limit of 32 MiB/);

  let sentMib = 0;
  const body = new ReadableStream({
    pull: (controller) => (++sentMib < 512 ? controller.enqueue(new Uint8Array(MIB)) : controller.close()),
  });
  const headers = { authorization: `Bearer ${fleet.edge.adminKey}` };
  const endless = fetch(fleet.edge.url + CHAT, { method: "POST", headers, body, duplex: "half" } as RequestInit);
  await expectError(endless, 413, "request_too_large", /limit of 32 MiB/);
  expect(sentMib).toBeLessThan(512);
});
