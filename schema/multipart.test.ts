import * as fc from "fast-check";
import { expect, test } from "vitest";
import { formTypeOf, listFormFiles, readFormFields, withFormFields } from "./multipart.ts";

const TYPE = 'multipart/form-data; boundary="b"';
const bytes = (text: string): Uint8Array => new TextEncoder().encode(text);
const part = (parameters: string, value: string): string =>
  `--b\r\nContent-Disposition: form-data; ${parameters}\r\n\r\n${value}\r\n`;
const MODEL = part('name="model"', "a");
const FILE = part('name="file"; filename="a \\"b\\"; name=c.wav"', "RIFF\r\n--\r\n");
const END = "--b--\r\n";

test.each([
  ["multipart/form-data; boundary=b", TYPE],
  ['Multipart/Form-Data;charset=utf-8; BOUNDARY="b";', TYPE],
  ['multipart/form-data; boundary="a b:c"', 'multipart/form-data; boundary="a b:c"'],
  ["multipart/form-data", null],
  ["multipart/form-data; boundary=a; boundary=b", null],
  [`multipart/form-data; boundary=${"b".repeat(71)}`, null],
  ['multipart/form-data; boundary="a\\"b"', null],
  ["multipart/form-datum; boundary=b", null],
  ["application/json; boundary=b", null],
  [null, null],
])("the type %s is %s", (contentType, formType) => {
  expect(formTypeOf(contentType)).toBe(formType);
});

test("text fields are told from files", () => {
  const form = bytes(`preamble\r\n${MODEL}${FILE}${part("name=empty", "")}${part('name="語"', "é\r\n")}${END}`);
  expect(Object.fromEntries(readFormFields(form, TYPE))).toEqual({ model: "a", empty: "", 語: "é\r\n" });
  expect(listFormFiles(form, TYPE).map(({ name, bytes }) => [name, bytes.length])).toEqual([["file", 10]]);
});

test.each([
  [{}, MODEL + FILE],
  [{ model: "longer" }, part('name="model"', "longer") + FILE],
  [{ model: null, absent: null }, FILE],
  [{ "x[]": ["1", "2"] }, MODEL + FILE + part('name="x[]"', "1") + part('name="x[]"', "2")],
])("the change %j leaves every other byte", (changes, expected) => {
  const changed = withFormFields(bytes(`before\r\n${MODEL}${FILE}${END}after`), TYPE, changes);
  expect(new TextDecoder().decode(changed)).toBe(`before\r\n${expected}${END}after`);
});

test("a field that is set has no namesake left, so a provider cannot read another model", () => {
  const form = bytes(part('name="model"; filename="x"', "dear") + MODEL + part("name=model", "dear") + END);
  expect(withFormFields(form, TYPE, { model: "a" })).toEqual(bytes(MODEL + END));
});

test("a value cannot open a part of its own", () => {
  expect(() => withFormFields(bytes(MODEL + END), TYPE, { model: `a\r\n${FILE}` })).toThrow(/boundary occurs/);
});

test.each([
  ["", /not in the body/],
  [MODEL, /ends before/],
  [MODEL + END + MODEL + END, /goes on after/],
  [(MODEL + END).replaceAll("\r\n", "\n"), /CRLF/],
  [part('name="a"', "x\n--b\r\n") + END, /CRLF/],
  [`--b\r\n\r\nvalue\r\n${END}`, /Content-Disposition/],
  [part('name="a"; name="model"', "x") + END, /Content-Disposition/],
  [part("name=\"a\"; name*=utf-8''model", "x") + END, /Content-Disposition/],
  [part('name="mod\\el"', "x") + END, /Content-Disposition/],
  [part('name="a"\r\ncontent-disposition: form-data; name="model"', "x") + END, /Content-Disposition/],
  [part('name="a"\r\n ; name="model"', "x") + END, /malformed header/],
  [part(`name="${"a".repeat(9000)}"`, "x") + END, /no end within/],
  [MODEL.repeat(257) + END, /more than 256 parts/],
  [part('name="a"', "x".repeat(1024 * 1024 + 1)) + END, /over 1 MiB/],
])("bad form %# is a 400 that says why", (form, cause) => {
  const error = { status: 400, code: "invalid_form", message: expect.stringMatching(cause) };
  expect(() => readFormFields(bytes(form), TYPE)).toThrow(expect.objectContaining(error));
});

test("the runtime's own parser reads a changed form as intended, whatever its file holds", async () => {
  const content = fc.array(fc.constantFrom(13, 10, 45, 0, 255, 102), { maxLength: 300, size: "max" });
  const value = fc.string({ unit: "grapheme" });
  const property = fc.asyncProperty(content, value, value, async (file, model, added) => {
    const form = new FormData();
    form.set("model", "old");
    form.set("file", new File([Uint8Array.from(file)], "a.wav"));
    form.set("gone", "1");
    const sent = new Response(form);
    const type = formTypeOf(sent.headers.get("content-type"))!;
    const changed = withFormFields(await sent.bytes(), type, { model, added, gone: null });
    const read = await new Response(changed.slice(), { headers: { "content-type": type } }).formData();
    expect([...read.keys()]).toEqual(["model", "file", "added"]);
    expect([...(await (read.get("file") as File).bytes())]).toEqual(file);
    expect(Object.fromEntries(readFormFields(changed, type))).toEqual({ model, added });
  });
  await fc.assert(property);
});
