import { z } from "zod";

export const MIB = 1024 * 1024;

const MAX_SIZE_MIB = 1024 ** 3;
// A timer set beyond 2^31 ms fires at once.
const MAX_DURATION_MS = 24 * 86_400_000;

interface Scale {
  factors: Map<string, number>;
  max: number;
  maxText: string;
}

const SIZE: Scale = {
  factors: new Map(Object.entries({ mib: 1, gib: 1024, tib: 1024 ** 2, mb: 1e6 / MIB, gb: 1e9 / MIB, tb: 1e12 / MIB })),
  max: MAX_SIZE_MIB,
  maxText: "1024 TiB",
};

const DURATION: Scale = {
  factors: new Map(Object.entries({ ms: 1, s: 1000, m: 60_000, min: 60_000, h: 3_600_000, d: 86_400_000 })),
  max: MAX_DURATION_MS,
  maxText: "24d",
};

function measure(value: unknown, scale: Scale, example: string, context: z.RefinementCtx): number {
  const [, number, unit = ""] = (typeof value === "string" && /^(\d+(?:\.\d+)?)\s*([a-z]+)$/i.exec(value.trim())) || [];
  const amount = Math.ceil(Number(number) * (scale.factors.get(unit.toLowerCase()) ?? Number.NaN));
  if (amount > 0 && amount <= scale.max) return amount;
  context.addIssue(
    amount > 0 ? `must be at most ${scale.maxText}` : `must be a positive number with a unit, such as ${example}`,
  );
  return z.NEVER;
}

export const sizeMib: z.ZodType<number, unknown> = z
  .unknown()
  .transform((value, context) => measure(value, SIZE, "20 GiB or 512 MiB", context));

export const durationMs: z.ZodType<number, unknown> = z
  .unknown()
  .transform((value, context) => measure(value, DURATION, "30s or 5m", context));

/** `never` becomes null. */
export const durationMsOrNever: z.ZodType<number | null, unknown> = z
  .unknown()
  .transform((value, context) =>
    value === "never" ? null : measure(value, DURATION, "30s or 5m, or the word never", context),
  );
