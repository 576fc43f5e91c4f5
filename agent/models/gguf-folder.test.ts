import { symlinkSync } from "node:fs";
import { join } from "node:path";
import * as fc from "fast-check";
import { expect, test } from "vitest";
import { Failure } from "../../schema/failure.ts";
import { ggufBytes } from "../../test/stand-ins/install-stand-ins.ts";
import { modelsAtPath, modelsInFolder } from "./gguf-folder.ts";
import { readGgufHeader } from "./gguf-header.ts";
import { pickProjector } from "./gguf-names.ts";
import { scratchFolder } from "./testing/scratch-context.ts";

const u32 = (value: number) => Buffer.from(Uint32Array.of(value).buffer);
const u64 = (value: number) => Buffer.from(BigUint64Array.of(BigInt(value)).buffer);
const text = (value: string) => Buffer.concat([u64(Buffer.byteLength(value)), Buffer.from(value)]);

/** With what `ggufBytes` cannot write: lists, and a tensor that begins at `offset`. */
function withTensor(architecture: string, tensor: string, { offset = 0, tokens = 3 } = {}): Buffer {
  return Buffer.concat([
    ...[Buffer.from("GGUF"), u32(3), u64(1), u64(3)],
    ...[text("tokens"), u32(9), u32(8), u64(tokens), Buffer.concat(Array(tokens).fill(text("token")))],
    ...[text("heads"), u32(9), u32(4), u64(2), u32(8), u32(4)],
    ...[text("general.architecture"), u32(8), text(architecture)],
    ...[text(tensor), u32(1), u64(4), u32(0), u64(offset)],
  ]);
}
const gguf = (architecture: string, fields = {}) => ggufBytes({ "general.architecture": architecture, ...fields });
const CHAT = gguf("llama");

test("a header is read past a vocabulary of which only the length is kept", () => {
  const path = join(scratchFolder({ "m.gguf": withTensor("llama", "output", { tokens: 100_000 }) }), "m.gguf");
  expect(readGgufHeader(path)).toEqual({
    metadata: { tokens: { length: 100_000 }, heads: [8, 4], "general.architecture": "llama" },
    tensorNames: ["output"],
    cutShort: false,
  });
});

test("a header that is damaged anywhere is read or refused, with no other error", () => {
  const whole = withTensor("llama", "output");
  const place = fc.nat(whole.length - 1);
  const property = fc.property(place, fc.nat(255), fc.option(place), (at, byte, end) => {
    const bytes = Buffer.from(whole).fill(byte, at, at + 1);
    const folder = scratchFolder({ "m.gguf": bytes.subarray(0, end ?? whole.length) });
    const { entries, skipped } = modelsInFolder(folder);
    expect(entries.length + skipped.length).toBe(1);
    expect(skipped.join()).not.toMatch(/out of range|undefined|Invalid/);
  });
  fc.assert(property, { seed: 9, numRuns: 150 });
});

test("a folder's models have the types that their metadata gives, whatever their names", () => {
  const folder = scratchFolder({
    "embed.gguf": CHAT,
    "b.gguf": gguf("nomic-bert"),
    "c.gguf": gguf("qwen3", { "qwen3.pooling_type": 3 }),
    "d.gguf": gguf("qwen3", { "qwen3.pooling_type": 4 }),
    "f.gguf": withTensor("bert", "cls.output.weight"),
  });
  expect(modelsInFolder(folder).entries.map(({ name, type }) => `${name} ${type}`)).toEqual([
    "b embedding",
    "c embedding",
    "d rerank",
    "embed chat",
    "f rerank",
  ]);
  expect(modelsAtPath(join(folder, "b.gguf")).entries).toMatchObject([{ name: "b", type: "embedding" }]);
});

test("a model gets the context that it was trained for, unless that would take over 1 GiB for each request", () => {
  const layout = { "x.block_count": 32, "x.embedding_length": 4096, "x.attention.head_count": 32 };
  const trainedFor = (tokens: number) =>
    gguf("x", { ...layout, "x.attention.head_count_kv": 4, "x.context_length": tokens });
  const folder = scratchFolder({ "a.gguf": trainedFor(8192), "b.gguf": trainedFor(131_072) });
  expect(modelsInFolder(folder).entries.map((entry) => entry.context_length)).toEqual([8192, undefined]);
});

test("shards, projectors and adapters are no models, and a bad file spoils only itself", () => {
  const folder = scratchFolder({
    "big-00001-of-00002.gguf": CHAT,
    "big-00002-of-00002.gguf": ggufBytes({}),
    "mmproj-big.gguf": gguf("clip"),
    "eyes.gguf": gguf("clip"),
    "lora.gguf": gguf("llama", { "general.type": "adapter" }),
    ".hidden.gguf": CHAT,
    "notes.txt": "",
    "maker/model/big.gguf": CHAT,
    "cut.gguf": withTensor("llama", "output", { offset: 4096 }),
    "half-00001-of-00002.gguf": CHAT,
    "painter.gguf": gguf("flux"),
    "pointer.gguf": "version https://git-lfs.github.com/spec/v1",
  });
  symlinkSync(folder, join(folder, "loop"));
  symlinkSync("gone", join(folder, "dangling.gguf"));
  expect(modelsAtPath(folder)).toEqual({
    entries: [
      { name: "big", source: join(folder, "big-00001-of-00002.gguf"), type: "chat" },
      { name: "maker/model/big", source: join(folder, "maker/model/big.gguf"), type: "chat" },
    ],
    skipped: [
      /cut.gguf is cut short/,
      /dangling.gguf: it does not exist/,
      /half-00002-of-00002.gguf: it does not exist/,
      /flux model, which needs a command/,
      /pointer.gguf: it is not a GGUF file/,
    ].map((reason) => expect.stringMatching(reason)),
  });
});

test("a folder with nothing to serve says why on the command line, and may be empty in a config", () => {
  const folder = scratchFolder({ "m.gguf": "GGUF" });
  expect(() => modelsAtPath(folder)).toThrow(/m.gguf: it is cut short.*\n.*holds no model/);
  expect(modelsInFolder(scratchFolder())).toEqual({ entries: [], skipped: [] });
  expect(() => modelsInFolder(join(folder, "absent"))).toThrow(Failure);
});

test.each([
  [["a-Q8_0.gguf", "mmproj-BF16.gguf", "mmproj-F16.gguf", "mmproj-F32.gguf"], "folder", "mmproj-F16.gguf"],
  [["mmproj-model-f16.gguf"], "folder", "mmproj-model-f16.gguf"],
  [["b.gguf", "mmproj-b-f16.gguf", "mmproj-a-f32.gguf"], "folder", "mmproj-a-f32.gguf"],
  [["b.gguf", "a.mmproj-Q8_0.gguf"], "folder", "a.mmproj-Q8_0.gguf"],
  [["b.gguf", "mmproj-F16.gguf"], "folder", undefined],
  [["mmproj-other-f16.gguf"], "folder", undefined],
  [["mmproj-other-f16.gguf"], "repository", "mmproj-other-f16.gguf"],
] as const)("beside %j in a %s, a-Q4_K_M's projector is %s", (others, among, expected) => {
  expect(pickProjector(["a-Q4_K_M.gguf", ...others], "a-Q4_K_M.gguf", among)).toBe(expected);
});
