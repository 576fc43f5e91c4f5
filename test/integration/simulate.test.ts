import { mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { afterAll, expect, test, vi } from "vitest";
import { simulateCommand } from "../../infra/cli/simulate.ts";
import { Failure } from "../../schema/failure.ts";
import { measure, REPLAY_HOST, replayTrace, WORKLOADS } from "../bench/workloads.ts";

const folder = mkdtempSync(join(tmpdir(), "laneway-simulate-"));
afterAll(() => rmSync(folder, { recursive: true }));

function file(name: string, content: string | Buffer): string {
  writeFileSync(join(folder, name), content);
  return join(folder, name);
}

const requests = replayTrace();
const csv = [Object.keys(requests[0]!), ...requests.map(Object.values)].map((row) => row.join(",")).join("\n");
const trace = file("trace.csv", csv);
const oneGpu = file("one-gpu.json", JSON.stringify(REPLAY_HOST));
const twoGpus = file("two-gpus.json", JSON.stringify({ ...REPLAY_HOST, gpus_mib: [24_564, 24_564] }));

function run(...args: string[]): string {
  const log = vi.spyOn(console, "log").mockImplementation(() => {});
  try {
    const command = simulateCommand().exitOverride();
    command.configureOutput({ writeErr: () => {} }).parse(args, { from: "user" });
    return log.mock.calls.join("\n");
  } finally {
    log.mockRestore();
  }
}

const jsonLines = (text: string) =>
  text
    .trim()
    .split("\n")
    .map((line) => JSON.parse(line));

test("--json prints the same results each time, whatever the trace's encoding", () => {
  const output = run("--host", oneGpu, "--trace", trace, "--json");
  const spread = { p50: expect.any(Number), p95: expect.any(Number), max: expect.any(Number) };
  const counts = { requests: requests.length, failed: 0, wakes: expect.any(Number), loads: 0 };
  expect(JSON.parse(output)).toEqual({ ...counts, ttft_s: spread, total_s: spread });
  const utf16 = file("utf16.csv", Buffer.from(`\uFEFF${csv}`, "utf16le"));
  expect(run("--host", oneGpu, "--trace", utf16, "--json")).toBe(output);
});

test("two hosts are compared side by side", () => {
  const output = run("--host", oneGpu, "--host", twoGpus, "--trace", trace);
  expect(output).toMatch(/GPUs +1 × 24 GiB +2 × 24 GiB/);
  const [, after, before] = /With two-gpus.json, .* within (\S+) s, against (\S+) s with one-gpu.json/.exec(output)!;
  expect(Number(after)).toBeLessThan(Number(before));
});

test("a failed request is explained", () => {
  const small = file("small.json", JSON.stringify({ ...REPLAY_HOST, gpus_mib: [16_000] }));
  expect(run("--host", small, "--trace", trace)).toMatch(/\d+ failed with small.json: large needs 18000 MiB/);
});

test("each policy gets a line of JSON, in the order given", () => {
  const output = run("--host", oneGpu, "--trace", trace, "--policy", "laneway", "--policy", "fifo", "--json");
  const [laneway, fifo] = jsonLines(output);
  expect(laneway.wakes).toBeLessThan(fifo.wakes / 3);
});

test("--decisions lists every wake with its reason, and --svg draws every lane", () => {
  const [decisions, svg] = [join(folder, "decisions.jsonl"), join(folder, "timeline.svg")];
  const host = file("a <b> & c.json", JSON.stringify(REPLAY_HOST));
  const { wakes } = JSON.parse(run("--host", host, "--trace", trace, "--json", "--decisions", decisions, "--svg", svg));
  const woken = jsonLines(readFileSync(decisions, "utf8")).filter(({ action }) => action === "wake");
  expect(woken).toHaveLength(wakes);
  expect(woken[0]).toMatchObject({ at_ms: requests[0]?.arrival_ms, reason: { kind: "demand", waiting: 1 } });
  const drawing = readFileSync(svg, "utf8");
  for (const part of [">large<", ">small<", "draining for", "a &#60;b&#62; &#38; c"]) expect(drawing).toContain(part);
});

test("mistakes are explained, and no input is overwritten", () => {
  expect(() => run("--host", oneGpu, "--trace", trace, "--policy", "lru")).toThrow("Choose one of laneway, fifo");
  expect(() => run("--host", join(folder, "absent.json"), "--trace", trace)).toThrow(Failure);
  expect(() => run("--host", oneGpu, "--trace", trace, "--svg", folder)).toThrow(`Cannot write ${folder}`);
  expect(() => run("--host", oneGpu, "--trace", trace, "--decisions", trace)).toThrow("is one of the input files");
});

// FIFO is left out: it is never the best, and slow to simulate.
test.each(WORKLOADS)("on the workload $name, p95 is within 5% of the best baseline or better", (workload) => {
  const [ours, ...baselines] = (["laneway", "exhaustive", "gated"] as const).map(
    (name) => measure(workload, name, 4).p95,
  );
  expect(ours).toBeLessThanOrEqual(1.05 * Math.min(...baselines));
});
