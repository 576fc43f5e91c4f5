import { describe, expect, test } from "vitest";
import { parseHostFile, parseTraceFile } from "./index.ts";

describe("a host file", () => {
  const HOST = `{
  "gpus_mib": [16000],
  "models": [
    {"name": "a", "awake_mib": 8000, "parallel": 4, "token_ms": 30, "sleep_ms": 1, "wake_ms": 2, "load_ms": 3}
  ]
}`;

  test("gets defaults for what it leaves out", () => {
    const model = { gpus: 1, can_sleep: true, asleep_ram_mib: 8000, stop_ms: 1 };
    expect(parseHostFile(HOST, "h.json")).toMatchObject({ shared_slowdown: 1, start: "asleep", models: [model] });
  });

  test.each([
    [HOST.replace("awake_mib", "awake_mb"), "line 4, models[0].awake_mb: is not a known field"],
    [HOST.replace('"parallel": 4, ', ""), "line 4, models[0].parallel: is required"],
    [HOST.replace('"wake_ms": 2, ', ""), "line 4, models[0].wake_ms: is required unless can_sleep is false"],
    [HOST.replace("16000", '"16 GB"'), "line 2, gpus_mib[0]: Invalid input: expected number"],
    [HOST.replace("16000", "*many"), "line 2: this is not valid JSON"],
    [HOST.replace('"parallel": 4', '"parallel": 4, "parallel": 8'), "line 4: a field is given twice"],
    [HOST.slice(0, -1), "line 6: this is not valid JSON"],
    ["", "line 1: expected a JSON object"],
  ])("is refused in one line that names the place: %#", (text, message) => {
    expect(() => parseHostFile(text, "h.json")).toThrow(`h.json, ${message}`);
    expect(() => parseHostFile(text, "h.json")).toThrow(/^[^\n]*$/);
  });
});

describe("a trace", () => {
  const HEADER = "arrival_ms,model,prompt_tokens,max_tokens,output_tokens";
  const parse = (text: string) => parseTraceFile(text, "t.csv", [{ name: "h.json", models: ["a", "b"] }]);

  test.each([
    ["plain", `${HEADER}\n0,a,10,100,50\n1500,b,20,,60\n`],
    ["out of order", `${HEADER}\r\n1500,b,20,,60\r\n\r\n0,a,10,100,50`],
    ["with Unix times", `${HEADER}\n1790000000000,a,10,100,50\n1790000001500,b,20,,60\n`],
    [
      "from a spreadsheet",
      'Monday\nModel;Arrival ms;Prompt tokens;Max tokens;Output tokens;Note\n"a";0;10;100;50;x\nb;1500.0;20;;60;\n;;;;;\n',
    ],
  ])("reads the same when it is %s", (_name, text) => {
    const rest = { key: "default", priority: "normal" };
    expect(parse(text)).toEqual([
      { arrival_ms: 0, model: "a", prompt_tokens: 10, max_tokens: 100, output_tokens: 50, ...rest },
      { arrival_ms: 1500, model: "b", prompt_tokens: 20, max_tokens: null, output_tokens: 60, ...rest },
    ]);
  });

  test.each([
    ["arrival_ms,model\n0,a", "t.csv, line 1: the header lacks prompt_tokens, output_tokens"],
    [HEADER, "t.csv: there are no requests below the header"],
    [`${HEADER}\n0,a,1,1,1\n\n-5,a,1,1,1`, 't.csv, line 4, arrival_ms: must be a plain number, such as 1500, not "-5"'],
    [`${HEADER}\n0,a,1,1,1.5`, 't.csv, line 2, output_tokens: must be a whole number, not "1.5"'],
    [`${HEADER}\n1,500,a,1,1,1`, "t.csv, line 2: the header has 5 fields and this row has 6"],
    [`${HEADER}\n0,a,1,1`, "t.csv, line 2: the header has 5 fields and this row has 4"],
    [`${HEADER}\n1.500,a,1,1,1`.replaceAll(",", ";"), 'line 2, arrival_ms: the point in "1.500" may mark thousands'],
    [`${HEADER}\n0,c,1,1,1`, 't.csv, line 2, model: h.json has no "c". It has a, b'],
    [`${HEADER}\n0,"a,1,1,1`, "t.csv, line 2: this is not valid CSV"],
  ])("is refused with its line and cause: %#", (text, message) => {
    expect(() => parse(text)).toThrow(message);
  });
});
