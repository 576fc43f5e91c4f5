import { z } from "zod";

const MILLION = 1_000_000n;
const MINUTE_MS = 60_000n;

const amount = (unit: string): z.ZodInt =>
  z.int(`must be a whole number of millionths for ${unit}, such as 2500000 for 2.50`).min(0).max(1e12);

/** Millionths of the currency's unit, for a million tokens: 2,500,000 is 2.50. */
export const tokenPrice = amount("a million tokens");

export const prices = z.strictObject({
  input: tokenPrice.default(0),
  /** For the part of the input that was cached. Left out, `input`. */
  cached: tokenPrice.optional(),
  output: tokenPrice.default(0),
  image: amount("an image").optional(),
  audio_minute: amount("a minute of audio").optional(),
});
export type Prices = z.infer<typeof prices>;

/** What a request is charged for, in whole numbers. */
export interface Use {
  prompt_tokens: number;
  /** Of the prompt's. */
  cached_tokens: number;
  completion_tokens: number;
  images: number;
  audio_ms: number;
}

/** In millionths. The sum is exact and is rounded up once, so that no priced request is free. */
export function costOf(use: Use, price: Prices | null | undefined): number {
  if (!price) return 0;
  const times = (count: number, each: number | undefined): bigint => BigInt(count) * BigInt(each ?? 0);
  const tokens =
    times(use.prompt_tokens - use.cached_tokens, price.input) +
    times(use.cached_tokens, price.cached ?? price.input) +
    times(use.completion_tokens, price.output);
  const media = times(use.images, price.image) * MINUTE_MS + times(use.audio_ms, price.audio_minute);
  const unit = MILLION * MINUTE_MS;
  return Math.min(Number((tokens * MINUTE_MS + media * MILLION + unit - 1n) / unit), Number.MAX_SAFE_INTEGER);
}
