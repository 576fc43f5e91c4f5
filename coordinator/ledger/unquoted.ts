/**
 * Where an engine's error begins to repeat what it was sent or had written: pydantic's `input` in vLLM, and the dumped
 * JSON and the parser's last text in llama-server. An error body that is JSON as a whole follows its status, and stays.
 */
const QUOTATION = /['"]input['"]:|input_value=|last read:|(?<=at pos \d+:)|(?<=(?<!status \d{3}):|=|got) [[{]\s*["{[]/;

/** An error for the log of a team that keeps no prompts. */
export function unquoted(error: string): string {
  const start = error.search(QUOTATION);
  return start < 0 ? error : `${error.slice(0, start).trimEnd()} [not kept]`;
}
