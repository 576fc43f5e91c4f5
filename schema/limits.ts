import { z } from "zod";

const count = z.int("must be a whole number from 1, or be left out for no limit").min(1).max(1e15);
/** Zero allows only models that have no price. */
const money = z.int("must be a whole number of millionths, such as 2500000 for 2.50").min(0).max(1e15);

/** Of a key or of a team. Days and months are UTC's, and money is in millionths of the currency's unit. */
export const limits = z
  .strictObject({
    requests_per_minute: count,
    tokens_per_minute: count,
    concurrent: count,
    tokens_per_day: count,
    spend_per_day: money,
    spend_per_month: money,
  })
  .partial();
export type Limits = z.infer<typeof limits>;

export const limitName = limits.keyof();
export type LimitName = z.infer<typeof limitName>;
