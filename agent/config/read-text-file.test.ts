import { join } from "node:path";
import { expect, test } from "vitest";
import { MIB } from "../../schema/units.ts";
import { scratchFolder } from "../models/testing/scratch-context.ts";
import { readTextFile } from "./read-text-file.ts";

const TEXT = "name: Zürich 🚦\r\n";
const fileOf = (content: string | Uint8Array) => join(scratchFolder({ file: content }), "file");

test.each([
  ["UTF-8", Buffer.from(TEXT)],
  ["UTF-8 with a mark", Buffer.from(`\uFEFF${TEXT}`)],
  ["UTF-16 LE with a mark", Buffer.from(`\uFEFF${TEXT}`, "utf16le")],
  ["UTF-16 BE with a mark", Buffer.from(`\uFEFF${TEXT}`, "utf16le").swap16()],
  ["UTF-16 LE", Buffer.from(TEXT, "utf16le")],
  ["UTF-16 BE", Buffer.from(TEXT, "utf16le").swap16()],
])("reads %s", (_, bytes) => {
  expect(readTextFile(fileOf(bytes))).toBe(TEXT);
});

test("names the line of a legacy code page, and does not guess", () => {
  expect(() => readTextFile(fileOf(Buffer.from("a: 1\nb: Zürich\n", "latin1")))).toThrow(/line 2 is not UTF-8; save/);
});

test("refuses binary files, folders and missing files", () => {
  expect(() => readTextFile(fileOf("GGUF\x03\0\0\0"))).toThrow(/not UTF-8 or UTF-16 text/);
  expect(() => readTextFile(scratchFolder())).toThrow(/it is a folder/);
  expect(() => readTextFile(join(scratchFolder(), "gone"))).toThrow(/gone: it does not exist/);
});

test("reads up to its bound and no further", () => {
  expect(readTextFile(fileOf("a".repeat(MIB)), MIB)).toHaveLength(MIB);
  expect(() => readTextFile(fileOf("a".repeat(MIB + 1)), MIB)).toThrow(/over the limit of 1 MiB/);
});
