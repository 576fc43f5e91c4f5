/** Stands for a figure that is not known, which is never shown as zero. */
export const UNKNOWN = "–";

type Known = number | null | undefined;

const whole = new Intl.NumberFormat("en", { maximumFractionDigits: 0 });
const short = new Intl.NumberFormat("en", { notation: "compact", maximumSignificantDigits: 3 });
const cents = new Intl.NumberFormat("en", { minimumFractionDigits: 2, maximumFractionDigits: 2 });
const fraction = new Intl.NumberFormat("en", { minimumFractionDigits: 2, maximumFractionDigits: 6 });
const clockFormat = new Intl.DateTimeFormat(undefined, { timeStyle: "medium", hourCycle: "h23" });
const dayFormat = new Intl.DateTimeFormat(undefined, { dateStyle: "medium" });

function ifKnown(write: (value: number) => string): (value: Known) => string {
  return (value) => (value === null || value === undefined ? UNKNOWN : write(value));
}

export const count = ifKnown((value) => whole.format(value));

export const compact = ifKnown((value) => (value < 10_000 ? whole : short).format(value));

export const percent = ifKnown((share) => `${(share * 100).toFixed(share > 0 && share < 0.1 ? 1 : 0)}%`);

export const duration = ifKnown((ms) => {
  if (ms < 999.5) return `${Math.round(ms)} ms`;
  if (ms < 9950) return `${(ms / 1000).toFixed(1)} s`;
  if (ms < 120_000) return `${Math.round(ms / 1000)} s`;
  if (ms < 7_200_000) return `${Math.round(ms / 60_000)} min`;
  return ms < 172_800_000 ? `${Math.round(ms / 3_600_000)} h` : `${Math.round(ms / 86_400_000)} d`;
});

export const wait = ifKnown((ms) => (ms < 0.5 ? "None" : duration(ms)));

/** With no unit, for the first figure of "12.5 / 24 GiB". */
export const gib = ifKnown((mib) => (mib / 1024).toFixed(1));

export const memory = ifKnown((mib) => (mib < 1024 ? `${Math.round(mib)} MiB` : `${gib(mib)} GiB`));

export const bytes = ifKnown((size) => (size < 2 ** 20 ? `${Math.ceil(size / 1024)} KiB` : memory(size / 2 ** 20)));

/** Totals, from millionths. Laneway does not know which currency its prices are in, so there is no sign. */
export const money = ifKnown((millionths) =>
  millionths < 10_000 ? fraction.format(millionths / 1e6) : cents.format(millionths / 1e6),
);

/** Prices and single requests' costs, unrounded. */
export const exactMoney = ifKnown((millionths) => fraction.format(millionths / 1e6));

export function clock(at: string | number): string {
  return clockFormat.format(new Date(at));
}

export function day(at: string | number): string {
  return dayFormat.format(new Date(at));
}

/** The time, with the date unless it is today's. */
export function moment(at: string | number): string {
  return day(at) === day(Date.now()) ? clock(at) : `${day(at)}, ${clock(at)}`;
}

export function plural(amount: number, noun: string): string {
  return `${count(amount)} ${noun}${amount === 1 ? "" : "s"}`;
}

/** A code such as `falling_asleep`, as "Falling asleep". */
export function words(code: string): string {
  return code.charAt(0).toUpperCase() + code.slice(1).replaceAll("_", " ");
}
