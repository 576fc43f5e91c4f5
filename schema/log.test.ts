import { expect, test, vi } from "vitest";
import { log } from "./log.ts";

function written(error: string): string {
  const spy = vi.spyOn(console, "error").mockImplementation(() => {});
  log("error", "it broke", { request_id: "req_1", error });
  const [line] = spy.mock.lastCall ?? [];
  spy.mockRestore();
  return line;
}

test("a line is one line of JSON, whatever its fields hold", () => {
  const line = written('two\n"lines"\u001b[2J');
  expect(line).toMatch(/^[ -~]+$/);
  expect(JSON.parse(line)).toMatchObject({ level: "error", message: "it broke", request_id: "req_1" });
  expect(written("x".repeat(100_000)).length).toBeLessThan(5000);
});

test.each([
  [`key lw_key_${"ab".repeat(24)}.`, "key [secret]."],
  ["Authorization: Bearer any.thing at all", "Authorization: [secret] at all"],
  ["Incorrect API key: sk-proj-0123456789abcdefgh", "Incorrect API key: [secret]"],
  ["https://ada:hunter2@example.org:8443/v1", "https://[secret]@example.org:8443/v1"],
])("the secret in %j is masked", (text, masked) => {
  expect(JSON.parse(written(text)).error).toBe(masked);
});
