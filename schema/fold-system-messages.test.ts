import { expect, test } from "vitest";
import { foldSystemMessages } from "./fold-system-messages.ts";

const fold = (...turns: string[]) =>
  foldSystemMessages(turns.map((turn) => ({ role: turn.split(":")[0], content: turn.split(":")[1] }))).map(
    ({ role, content }) => `${role}:${content}`,
  );

test("leading system and developer messages become one", () => {
  expect(fold("developer:a", "system:b", "user:c")).toEqual(["system:a\n\nb", "user:c"]);
});

test("a later one stays where it stood, and leaves the earlier turns as they were", () => {
  expect(fold("user:a", "system:b")).toEqual(["user:a\n\nb"]);
  expect(fold("user:a", "assistant:b", "developer:c", "user:d")).toEqual(["user:a", "assistant:b", "user:c\n\nd"]);
  expect(fold("user:a", "user:b", "assistant:c", "tool:d", "system:e")).toEqual([
    "user:a",
    "user:b",
    "assistant:c",
    "tool:d\n\ne",
  ]);
});

test("parts are kept as parts", () => {
  const picture = { type: "image_url", image_url: { url: "data:," } };
  expect(
    foldSystemMessages([
      { role: "user", content: [picture] },
      { role: "system", content: "Be brief" },
    ]),
  ).toEqual([{ role: "user", content: [picture, { type: "text", text: "Be brief" }] }]);
});
