import type { LimitName, Limits } from "../../../schema/limits.ts";
import { compact, money } from "../text/format.ts";

export const LIMIT_LABELS: Record<LimitName, string> = {
  requests_per_minute: "Requests a minute",
  tokens_per_minute: "Tokens a minute",
  concurrent: "Requests at once",
  tokens_per_day: "Tokens a day",
  spend_per_day: "Spend a day",
  spend_per_month: "Spend a month",
};

export const LIMIT_NAMES = Object.keys(LIMIT_LABELS) as LimitName[];

export function isMoney(name: LimitName): boolean {
  return name.startsWith("spend_");
}

export function limitAmount(name: LimitName, amount: number | undefined): string {
  return isMoney(name) ? money(amount) : compact(amount);
}

export function describeLimits(limits: Limits | null): string[] {
  return LIMIT_NAMES.filter((name) => limits?.[name] !== undefined).map(
    (name) => `${limitAmount(name, limits?.[name])} ${LIMIT_LABELS[name].toLowerCase().replace("spend ", "")}`,
  );
}
