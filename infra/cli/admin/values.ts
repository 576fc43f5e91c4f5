import { type Command, InvalidArgumentError, Option } from "commander";
import { Failure } from "../../../schema/failure.ts";
import { type LimitName, type Limits, limitName } from "../../../schema/limits.ts";
import { durationMs } from "../../../schema/units.ts";
import { wholeNumber } from "../options.ts";

// Values as they are typed on the command line, and as they are shown there.

const MILLION = 1_000_000;
const MAX_LIMIT = 1e15;

const LIMIT_HELP: Record<LimitName, string> = {
  requests_per_minute: "requests in a minute",
  tokens_per_minute: "tokens in a minute",
  concurrent: "requests at once",
  tokens_per_day: "tokens in a day",
  spend_per_day: "spend in a day, such as 2.50",
  spend_per_month: "spend in a month, such as 100",
};

export function repeated(value: string, earlier: string[] = []): string[] {
  return [...earlier, value];
}

export function labelPair(text: string, earlier: Record<string, string> = {}): Record<string, string> {
  const [, name, value = ""] = /^([^=]+)=(.*)$/s.exec(text) ?? [];
  if (!name) throw new InvalidArgumentError("It must be NAME=VALUE.");
  return { ...earlier, [name]: value };
}

export function durationSeconds(text: string): number {
  if (/^0[smhd]?$/.test(text)) return 0;
  const ms = durationMs.safeParse(text).data ?? Number(/^(\d{1,4})d$/.exec(text)?.[1]) * 86_400_000;
  if (!ms) throw new InvalidArgumentError("It must be a duration, such as 30m, 12h or 90d.");
  return Math.ceil(ms / 1000);
}

/** A date or a time as it is, for the edge to judge, or a duration back from now. */
export function pastTime(text: string): string {
  return /^\d{4}-/.test(text) ? text : new Date(Date.now() - durationSeconds(text) * 1000).toISOString();
}

/** By its digits, since 0.07 has no exact floating-point form. */
export function millionths(text: string): number {
  const [, whole, fraction = ""] = /^(\d{1,9})(?:\.(\d{1,6}))?$/.exec(text) ?? [];
  if (!whole) throw new InvalidArgumentError("It must be an amount with at most six decimals, such as 2.50.");
  return Number(whole + fraction.padEnd(6, "0"));
}

export function formatMoney(amount: number): string {
  const fraction = String(amount % MILLION).padStart(6, "0");
  return `${Math.floor(amount / MILLION)}.${fraction.replace(/0{1,4}$/, "")}`;
}

const isMoney = (name: string) => name.startsWith("spend");

function limitOption(name: LimitName): Option {
  const parse = isMoney(name) ? millionths : wholeNumber(1, MAX_LIMIT);
  const flags = `--${name.replaceAll("_", "-")} <${isMoney(name) ? "amount" : "number"}>`;
  return new Option(flags, `limit ${LIMIT_HELP[name]}; none for no limit`).argParser((text) =>
    text === "none" ? text : parse(text),
  );
}

export function withLimitOptions(command: Command): Command {
  for (const name of limitName.options) command.addOption(limitOption(name));
  return command;
}

/** `current` with the command's limit options laid over it. Undefined when it has none. */
export function limitsOf(command: Command, current: Limits | null = null): Limits | null | undefined {
  const limits: Limits = { ...current };
  let isChanged = false;
  for (const name of limitName.options) {
    const given: number | "none" | undefined = command.getOptionValue(limitOption(name).attributeName());
    if (given === "none") delete limits[name];
    else if (given !== undefined) limits[name] = given;
    isChanged ||= given !== undefined;
  }
  if (!isChanged) return undefined;
  return Object.keys(limits).length > 0 ? limits : null;
}

export function formatAmount(limit: string, amount: number): string {
  return isMoney(limit) ? formatMoney(amount) : String(amount);
}

export function formatLimits(limits: Limits | null): string {
  const pairs = Object.entries(limits ?? {});
  return pairs.map(([name, value]) => `${name}=${formatAmount(name, value)}`).join(" ") || "-";
}

/** One segment of a path. An unset shell variable would otherwise name the whole list. */
export function segment(text: string): string {
  if (/^\.{0,2}$/.test(text)) throw new Failure("A name or id must not be empty, or only dots.");
  return encodeURIComponent(text);
}
