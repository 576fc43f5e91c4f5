import { expect, test } from "vitest";
import { publicText } from "./public-text.ts";

test.each([
  ["failed to open '/home/ana lee/models/m.gguf'", "failed to open 'm.gguf'"],
  ["at /opt/vllm/core.py:12 and ~/x/y", "at core.py:12 and y"],
  ["hf:owner/repo needs 3 MiB/s in /dev/shm", "hf:owner/repo needs 3 MiB/s in /dev/shm"],
  ["https://ana:pw@hub.test/a/m.gguf?token=1 answered 403", "https://hub.test/a/m.gguf answered 403"],
  ["two\r\n  lines", "two lines"],
  ["x".repeat(5000), "x".repeat(1000)],
])("case %#", (message, text) => {
  expect(publicText(message, ["/", "/home/ana lee"])).toBe(text);
});
