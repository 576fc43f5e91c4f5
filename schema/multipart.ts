import { ApiError } from "./api-error.ts";
import { concatBytes } from "./bytes.ts";

// Forms are read in place, since `Request.formData` would copy each file and could not write the form back unchanged.
// What another parser might read otherwise is refused: a provider must not see a field that the edge did not.

const MAX_PARTS = 256;
const MAX_HEADER_BYTES = 8 * 1024;
const MAX_TEXT_BYTES = 1024 * 1024;
const BOUNDARY = /^[\w'()+,./:=? -]{0,69}[\w'()+,./:=?-]$/;
const PARAMETER = /\s*;\s*([\w*-]+)\s*=\s*(?:"((?:[^"\\]|\\.)*)"|([^\s;"]+))/gy;
const [TAB, LF, CR, SPACE, DASH] = [9, 10, 13, 32, 45];

const encoder = new TextEncoder();
const decoder = new TextDecoder("utf-8", { fatal: false, ignoreBOM: true });
const END_OF_HEADERS = encoder.encode("\r\n\r\n");

/** Offsets into the form. From `start` to `end` is all of the part: its delimiter, its value and the line break after. */
interface Part {
  name: string;
  isFile: boolean;
  start: number;
  valueStart: number;
  valueEnd: number;
  end: number;
}

/** A form's content type as the tunnel's `form_type` spells it. Null for any other type, or an unusable boundary. */
export function formTypeOf(contentType: string | null | undefined): string | null {
  const boundary = parametersOf(contentType ?? "", "multipart/form-data")?.get("boundary");
  return boundary !== undefined && BOUNDARY.test(boundary) ? `multipart/form-data; boundary="${boundary}"` : null;
}

/** The text fields. Of a name that is repeated, the last value. */
export function readFormFields(body: Uint8Array, formType: string): Map<string, string> {
  const texts = partsOf(body, boundaryOf(formType)).filter(({ isFile }) => !isFile);
  if (texts.reduce((bytes, { valueStart, valueEnd }) => bytes + valueEnd - valueStart, 0) > MAX_TEXT_BYTES) {
    throw badForm("its text fields are over 1 MiB. A file must be sent with a filename");
  }
  return new Map(texts.map((part) => [part.name, decoder.decode(body.subarray(part.valueStart, part.valueEnd))]));
}

/** Each file's field, and a view of its bytes. */
export function listFormFiles(body: Uint8Array, formType: string): Array<{ name: string; bytes: Uint8Array }> {
  const files = partsOf(body, boundaryOf(formType)).filter(({ isFile }) => isFile);
  return files.map(({ name, valueStart, valueEnd }) => ({ name, bytes: body.subarray(valueStart, valueEnd) }));
}

/** A value for each field that is to change: a list for one that is repeated, and null for one that is to go. */
export type FormChanges = Record<string, string | string[] | null>;

/** A field that is there keeps its place and its headers, and a new one goes last. No other byte changes. */
export function withFormFields(body: Uint8Array, formType: string, changes: FormChanges): Uint8Array {
  const boundary = boundaryOf(formType);
  const parts = partsOf(body, boundary);
  const unwritten = new Map(Object.entries(changes).map(([name, value]) => [name, [value ?? []].flat()]));
  const pieces: Uint8Array[] = [];
  let copiedTo = 0;
  for (const { name, isFile, start, valueStart, valueEnd, end } of parts) {
    if (!unwritten.has(name)) continue;
    const value = isFile ? undefined : unwritten.get(name)?.shift();
    pieces.push(body.subarray(copiedTo, value === undefined ? start : valueStart));
    if (value !== undefined) pieces.push(encoder.encode(checkedValue(name, value, boundary)));
    copiedTo = value === undefined ? end : valueEnd;
  }
  const closingAt = parts.at(-1)?.end ?? firstDelimiter(body, boundary);
  pieces.push(body.subarray(copiedTo, closingAt));
  for (const [name, values] of unwritten) {
    const header = `Content-Disposition: form-data; name="${name.replace(/["\\\r\n]/g, encodeURIComponent)}"`;
    for (const value of values) {
      pieces.push(encoder.encode(`--${boundary}\r\n${header}\r\n\r\n${checkedValue(name, value, boundary)}\r\n`));
    }
  }
  return concatBytes([...pieces, body.subarray(closingAt)]);
}

function checkedValue(name: string, value: string, boundary: string): string {
  if (`\n${value}`.includes(`\n--${boundary}`)) throw badForm(`its boundary occurs in the value for "${name}"`);
  return value;
}

function boundaryOf(formType: string): string {
  return formType.slice(formType.indexOf('"') + 1, -1);
}

function firstDelimiter(body: Uint8Array, boundary: string): number {
  if (startsAt(body, encoder.encode(`--${boundary}`), 0)) return 0;
  const lineFeed = indexOf(body, encoder.encode(`\n--${boundary}`), 0);
  if (lineFeed < 0) throw badForm("the boundary that Content-Type names is not in the body");
  return lineFeed + 1;
}

function partsOf(body: Uint8Array, boundary: string): Part[] {
  const delimiter = encoder.encode(`\n--${boundary}`);
  const parts: Part[] = [];
  for (let start = firstDelimiter(body, boundary); ; ) {
    let at = start + delimiter.length - 1;
    if (body[at] === DASH && body[at + 1] === DASH) {
      if (indexOf(body, delimiter, at) >= 0) throw badForm("it goes on after its closing boundary");
      return parts;
    }
    if (parts.length === MAX_PARTS) throw badForm(`it has more than ${MAX_PARTS} parts`);
    while (body[at] === SPACE || body[at] === TAB) at++;
    const next = indexOf(body, delimiter, at);
    if (next < 0) throw badForm("it ends before its closing boundary");
    if (body[at] !== CR || body[at + 1] !== LF || body[next - 1] !== CR) {
      throw badForm("each boundary must stand on a line of its own, between CRLFs");
    }
    const headersEnd = indexOf(body.subarray(0, Math.min(next - 1, at + MAX_HEADER_BYTES)), END_OF_HEADERS, at);
    if (headersEnd < 0) throw badForm(`a part's headers have no end within ${MAX_HEADER_BYTES} bytes`);
    const disposition = dispositionOf(decoder.decode(body.subarray(at, headersEnd)));
    const valueStart = headersEnd + END_OF_HEADERS.length;
    parts.push({ ...disposition, start, valueStart, valueEnd: next - 1, end: next + 1 });
    start = next + 1;
  }
}

function dispositionOf(headers: string): Pick<Part, "name" | "isFile"> {
  const lines = headers.split(/\r\n|[\r\n]/).slice(1);
  if (!lines.every((line) => /^[\w-]+:/.test(line))) throw badForm("a part has a malformed header");
  const [line, ...others] = lines.filter((each) => /^content-disposition:/i.test(each));
  const parameters = line && others.length === 0 ? parametersOf(line.slice(line.indexOf(":") + 1), "form-data") : null;
  const name = parameters?.get("name");
  if (!parameters || !name || name.includes("\\") || [...parameters.keys()].some((key) => key.startsWith("name*"))) {
    throw badForm('each part needs one header Content-Disposition: form-data; name="..."');
  }
  return { name, isFile: parameters.has("filename") || parameters.has("filename*") };
}

/** Null unless `header` is `type` and well-formed parameters, none of them twice. */
function parametersOf(header: string, type: string): Map<string, string> | null {
  const text = header.trim().replace(/;$/, "").trimEnd();
  if (text.slice(0, type.length).toLowerCase() !== type) return null;
  const parameters = new Map<string, string>();
  let readChars = type.length;
  for (const [whole, key = "", quoted, bare] of text.slice(type.length).matchAll(PARAMETER)) {
    if (parameters.has(key.toLowerCase())) return null;
    parameters.set(key.toLowerCase(), quoted ?? bare ?? "");
    readChars += whole.length;
  }
  return readChars === text.length ? parameters : null;
}

/** Horspool's search, which skips most of a file. A delimiter has one line feed, so no input makes it quadratic. */
function indexOf(bytes: Uint8Array, pattern: Uint8Array, from: number): number {
  const last = pattern.length - 1;
  const skips = new Uint8Array(256).fill(pattern.length);
  for (let index = 0; index < last; index++) skips[pattern[index] ?? 0] = last - index;
  for (let at = from; at + last < bytes.length; at += skips[bytes[at + last] ?? 0] ?? 1) {
    if (startsAt(bytes, pattern, at)) return at;
  }
  return -1;
}

function startsAt(bytes: Uint8Array, pattern: Uint8Array, at: number): boolean {
  for (let index = 0; index < pattern.length; index++) if (bytes[at + index] !== pattern[index]) return false;
  return true;
}

function badForm(cause: string): ApiError {
  return new ApiError(400, "invalid_form", `The request body is not a valid multipart form: ${cause}.`);
}
