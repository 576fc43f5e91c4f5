import { outcomeOf, type RecordRow } from "../../coordinator/index.ts";
import { requestItem } from "../../schema/request-record.ts";
import type { RecordFilter } from "../../schema/usage.ts";
import { isoTime } from "../admin/paging.ts";
import type { EdgeBindings } from "../env.ts";
import { type Cell, csvLine, csvResponse } from "./csv.ts";
import { pageQuery } from "./page-query.ts";
import { rowsOf } from "./rows.ts";
import type { Reach } from "./selection.ts";

/** A Worker may make 1,000 queries, which makes room for the records that are kept by default. */
const PAGE_ROWS = 2500;

type Row = Omit<RecordRow, "decision" | "attempts" | "series" | "rank">;

const COLUMNS = requestItem.omit({ decision: true, attempts: true }).keyof().options;

interface Format {
  fileName: string;
  header: readonly string[];
  /** Null leaves the record out. */
  cells(row: Row): Cell[] | null;
}

const FORMATS = {
  csv: {
    fileName: "requests.csv",
    header: COLUMNS,
    cells(row) {
      const shown = { ...row, at: isoTime(row.at), outcome: row.outcome ?? outcomeOf(row.status) };
      return COLUMNS.map((name) => shown[name]);
    },
  },
  trace: {
    fileName: "trace.csv",
    header: ["arrival_ms", "model", "prompt_tokens", "max_tokens", "output_tokens", "key", "priority"],
    // Only work that a model did can be replayed.
    cells: ({ at, model, prompt_tokens, max_tokens, completion_tokens, key_id, priority }) =>
      model === null || prompt_tokens + completion_tokens === 0
        ? null
        : [at, model, prompt_tokens, max_tokens, completion_tokens, key_id, priority],
  },
} satisfies Record<string, Format>;

/** Reads a page only when the client has taken the last. A failure on the way cuts the connection. */
export async function exportRecords(
  bindings: EdgeBindings,
  { format, ...filter }: RecordFilter & { format: keyof typeof FORMATS },
  reach: Reach,
): Promise<Response> {
  const { fileName, header, cells }: Format = FORMATS[format];
  const read = (cursor: string | undefined): Promise<Row[]> =>
    rowsOf(bindings, pageQuery({ filter, reach, cursor, limit: PAGE_ROWS, columns: COLUMNS.join(", ") }));
  // Before the reply begins, so that an early failure has a status.
  const first = await read(undefined);
  const encoder = new TextEncoder();
  async function* pages(): AsyncGenerator<Uint8Array> {
    yield encoder.encode(csvLine(header));
    for (let rows = first; ; rows = await read(rows.at(-1)?.id)) {
      const lines = rows.map(cells).map((row) => (row ? csvLine(row) : ""));
      if (lines.some(Boolean)) yield encoder.encode(lines.join(""));
      if (rows.length < PAGE_ROWS) return;
    }
  }
  const source = pages();
  const body = new ReadableStream<Uint8Array>({
    async pull(stream) {
      const page = await source.next();
      if (page.done) stream.close();
      else stream.enqueue(page.value);
    },
  });
  return csvResponse(body, fileName);
}
