import { firstIdAt } from "../../coordinator/index.ts";
import type { RecordFilter } from "../../schema/usage.ts";
import { matchingSeries, type Query, type Reach, rangeOf } from "./selection.ts";

/** Sorts after every id. */
const END = "~";

export interface PageTerms {
  filter: RecordFilter;
  reach: Reach;
  /** The last id of the page before. */
  cursor: string | undefined;
  limit: number;
  columns: string;
}

/**
 * Newest first. With a filter, SQLite seeks each matching series in the one index and leaves it at the first record that
 * is too old for the page. So the cost is the same at any depth, and however rare the values or their combination.
 */
export function pageQuery({ filter, reach, cursor = END, limit, columns }: PageTerms): Query {
  const { from, to } = rangeOf(filter);
  const before = to !== null && firstIdAt(to) < cursor ? firstIdAt(to) : cursor;
  const bounds = [firstIdAt(from ?? 0), before, limit];
  const page = "id >= ? and id < ? order by id desc limit ?";
  const series = matchingSeries(filter, reach);
  if (!series) return { sql: `select ${columns} from requests where ${page}`, values: bounds };
  const rowids = `select rowid from requests indexed by requests_by_series where series in (${series.sql}) and ${page}`;
  return {
    sql: `select ${columns} from requests not indexed where rowid in (${rowids}) order by id desc`,
    values: [...series.values, ...bounds],
  };
}
