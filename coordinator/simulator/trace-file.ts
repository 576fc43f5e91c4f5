import { CsvError, parse } from "csv-parse/sync";
import { z } from "zod";
import { Failure } from "../../schema/failure.ts";
import { displayName, priority } from "../../schema/names.ts";

/** No group separators and no decimal comma: "1,234" would mean two things. */
const NUMBER = /^\+?\d+(\.\d+)?(e[+-]?\d+)?$/i;

/** Spreadsheets that put semicolons between cells also write 1500 as "1.500". */
const POINT_GROUPED = /^[1-9]\d{0,2}\.\d{3}$/;
const NUMBER_COLUMNS = ["arrival_ms", "prompt_tokens", "max_tokens", "output_tokens"];

const number = z.string().regex(NUMBER, "must be a plain number, such as 1500").transform(Number);
const count = (min: number): z.ZodType<number, string> =>
  number.pipe(z.int("must be a whole number").min(min, `must be at least ${min}`).max(1e9, "is too large"));

const traceRow = z.object({
  arrival_ms: number.pipe(z.number().max(1e14, "is too large")),
  model: displayName,
  prompt_tokens: count(0),
  max_tokens: count(1).nullable().default(null),
  output_tokens: count(0),
  key: displayName.default("default"),
  priority: z.string().toLowerCase().pipe(priority).default("normal"),
});
export type TraceRequest = z.infer<typeof traceRow>;

const MAX_QUOTED_CHARS = 40;
/** A trace that starts later than this holds Unix times. */
const EPOCH_FROM_MS = 1e11;
const REQUIRED_COLUMNS = ["arrival_ms", "model", "prompt_tokens", "output_tokens"];

interface Row {
  cells: string[];
  line: number;
}

/** A host that the trace will be played on. */
interface ServedModels {
  name: string;
  models: string[];
}

/** Reads a trace's CSV, in any column and row order. */
export function parseTraceFile(text: string, fileName: string, hosts: ServedModels[]): TraceRequest[] {
  const {
    delimiter,
    rows: [header, ...rows],
  } = readRows(text, fileName);
  const columns = header?.cells.map((cell) => cell.toLowerCase().replace(/[\s-]+/g, "_")) ?? [];
  const missing = REQUIRED_COLUMNS.filter((column) => !columns.includes(column));
  const atHeader = `${fileName}, line ${header?.line ?? 1}`;
  if (missing.length > 0) throw new Failure(`${atHeader}: the header lacks ${missing.join(", ")}`);
  const repeated = columns.find(
    (column, index) => Object.hasOwn(traceRow.shape, column) && columns.indexOf(column) < index,
  );
  if (repeated) throw new Failure(`${atHeader}: the header has ${repeated} twice`);
  if (rows.length === 0) throw new Failure(`${fileName}: there are no requests below the header`);

  const requests = rows.map(({ cells, line }) => {
    const at = `${fileName}, line ${line}`;
    if ([...cells.slice(columns.length), ...columns.slice(cells.length)].some((unmatched) => unmatched !== "")) {
      throw new Failure(`${at}: the header has ${columns.length} fields and this row has ${cells.length}`);
    }
    const fields = Object.fromEntries(columns.map((column, index) => [column, cells[index] || undefined]));
    const { data, error } = traceRow.safeParse(fields);
    if (error) {
      const field = String(error.issues[0]?.path[0]);
      const fault =
        fields[field] === undefined ? "is empty" : `${error.issues[0]?.message}, not ${quote(fields[field])}`;
      throw new Failure(`${at}, ${field}: ${fault}`);
    }
    const grouped = delimiter === ";" && NUMBER_COLUMNS.find((column) => POINT_GROUPED.test(fields[column] ?? ""));
    if (grouped) {
      throw new Failure(
        `${at}, ${grouped}: the point in "${fields[grouped]}" may mark thousands. Write a whole number`,
      );
    }
    const host = hosts.find(({ models }) => !models.includes(data.model));
    if (host) throw new Failure(`${at}, model: ${host.name} has no "${data.model}". It has ${host.models.join(", ")}`);
    return data;
  });
  requests.sort((a, b) => a.arrival_ms - b.arrival_ms);
  // The idle timers and the timeline count from zero.
  const firstMs = requests[0]?.arrival_ms ?? 0;
  if (firstMs > EPOCH_FROM_MS) for (const request of requests) request.arrival_ms -= firstMs;
  return requests;
}

function quote(cell: string): string {
  return JSON.stringify(cell.length > MAX_QUOTED_CHARS ? `${cell.slice(0, MAX_QUOTED_CHARS)}…` : cell);
}

/** Starts at the header, so that a spreadsheet's title or `sep=` line above it does no harm. */
function readRows(text: string, fileName: string): { delimiter: string; rows: Row[] } {
  const lines = text.split(/\r\n?|\n/);
  const isHeader = (line: string) => /arrival[\s_-]ms/i.test(line) && /model/i.test(line);
  const skipped = Math.max(0, lines.findIndex(isHeader));
  const fieldsWith = (delimiter: string) => lines[skipped]?.split(delimiter).length ?? 0;
  const [delimiter = ","] = [",", ";", "\t", "|"].sort((a, b) => fieldsWith(b) - fieldsWith(a));
  const rows: Row[] = [];
  try {
    parse(lines.slice(skipped).join("\n"), {
      delimiter,
      trim: true,
      relax_column_count: true,
      on_record: (cells, { lines: line }) => {
        if (cells.some((cell) => cell !== ""))
          rows.push({ cells: cells.map((cell) => cell.trim()), line: line + skipped });
        return null;
      },
    });
  } catch (error) {
    if (!(error instanceof CsvError)) throw error;
    const line = (rows.at(-1)?.line ?? skipped) + 1;
    throw new Failure(`${fileName}, line ${line}: this is not valid CSV (${error.message.split(":")[0]})`);
  }
  return { delimiter, rows };
}
