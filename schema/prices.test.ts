import { expect, test } from "vitest";
import { costOf, prices } from "./prices.ts";

const NOTHING = { prompt_tokens: 0, cached_tokens: 0, completion_tokens: 0, images: 0, audio_ms: 0 };
const TOKENS = { prompt_tokens: 1000, cached_tokens: 400, completion_tokens: 100 };

test.each([
  ["cached tokens at their own price", TOKENS, { input: 2_500_000, cached: 250_000, output: 10_000_000 }, 2600],
  ["cached tokens as input where they have none", TOKENS, { input: 2_500_000, output: 10_000_000 }, 3500],
  ["images and audio", { images: 3, audio_ms: 90_000 }, { image: 40_000, audio_minute: 6000 }, 129_000],
  ["a fraction once, rounded up", { prompt_tokens: 1, completion_tokens: 1 }, { input: 20_000, output: 20_000 }, 1],
  [
    "exactly, beyond what a float holds",
    { prompt_tokens: 999_999_999 },
    { input: 999_999_999_999 },
    999_999_998_999_001,
  ],
  ["nothing for what has no price", { images: 3 }, { input: 5 }, 0],
])("charges %s", (_, use, price, cost) => {
  expect(costOf({ ...NOTHING, ...use }, prices.parse(price))).toBe(cost);
});
