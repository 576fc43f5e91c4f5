import { z } from "zod";

export const MIB = 1024 * 1024;

function quantity(units: Record<string, number>, example: string): z.ZodType<number, unknown> {
  const factors = new Map(Object.entries(units));
  return z.unknown().transform((value, context) => {
    const [, number, unit = ""] = /^(\d+(?:\.\d+)?)\s*([a-z]+)$/i.exec(String(value).trim()) ?? [];
    const factor = factors.get(unit.toLowerCase());
    if (factor !== undefined && Number(number) > 0) return Math.ceil(Number(number) * factor);
    context.addIssue(`must be a positive number with a unit, such as ${example}`);
    return z.NEVER;
  });
}

export const sizeMib = quantity(
  { mib: 1, gib: 1024, tib: 1024 ** 2, mb: 1e6 / MIB, gb: 1e9 / MIB, tb: 1e12 / MIB },
  "20 GiB or 512 MiB",
);

export const durationMs = quantity(
  { ms: 1, s: 1000, m: 60_000, min: 60_000, h: 3_600_000, d: 86_400_000 },
  "30s or 5m",
);
