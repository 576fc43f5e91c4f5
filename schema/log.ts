export type LogLevel = "info" | "warn" | "error";

/** Flat, so that no request, header list or settings object can be logged whole by mistake. */
export interface LogFields {
  request_id?: string | undefined;
  [name: string]: string | number | boolean | null | undefined;
}

const MAX_TEXT_CHARS = 4000;
/** Laneway's own secrets, bearer tokens, clouds' and the hub's keys, and the password in a URL. */
const SECRET = /\blw_[a-z]+_[0-9a-f]{16,}|\bbearer +\S+|\b(?:sk-|hf_)[\w-]{16,}|(?<=:\/\/)[^\s/@:]+:[^\s/@]+(?=@)/gi;

/** One line of JSON. Keep `message` constant and put what varies in `fields`, so that lines can be counted by it. */
export function log(level: LogLevel, message: string, fields: LogFields = {}): void {
  const line = JSON.stringify({ time: new Date().toISOString(), level, message, ...fields }, (_, value: unknown) =>
    // Cut last: half a secret would no longer be recognised.
    typeof value === "string" ? value.replace(SECRET, "[secret]").slice(0, MAX_TEXT_CHARS) : value,
  );
  console[level](line);
}
