import * as fc from "fast-check";
import { expect, test } from "vitest";
import { Gate, type Permit, type Verdict } from "./gate.ts";

const SERVED: Verdict = { kind: "served", restMs: null };
const LIMITED: Verdict = { kind: "rate_limited", restMs: null };
const REFUSED: Verdict = { kind: "key_refused" };
const FAILED: Verdict = { kind: "failed" };
const BLAMELESS: Verdict = { kind: "blameless" };

/** One whole request. Returns the key that it used. */
function call(gate: Gate, now: number, verdict: Verdict): number | null {
  const permit = gate.admit(now, []);
  if (permit) gate.report(permit, verdict, now);
  return permit?.key ?? null;
}

function opened(): Gate {
  const gate = new Gate(1);
  for (let failures = 0; failures < 5; failures++) call(gate, 0, FAILED);
  return gate;
}

/** How long the gate closes after each of several requests that all end the same way. */
function closures(gate: Gate, verdict: Verdict, times: number, now = 0): number[] {
  return Array.from({ length: times }, () => {
    const from = now;
    call(gate, now, verdict);
    now = gate.closure(now)!.until;
    return (now - from) / 1000;
  });
}

test("keys take turns, and requests that go well leave nothing to store", () => {
  const gate = new Gate(3);
  const before = structuredClone(gate.state);
  expect([SERVED, BLAMELESS, SERVED, SERVED].map((verdict) => call(gate, 0, verdict))).toEqual([0, 1, 2, 0]);
  expect(gate.state).toEqual(before);
});

test("a request never gets the same key twice", () => {
  const gate = new Gate(2);
  expect([gate.admit(0, [0])?.key, gate.admit(0, [0, 1])]).toEqual([1, null]);
});

test("a key rests for as long as it was asked to, up to a bound", () => {
  const gate = new Gate(2);
  call(gate, 0, { kind: "rate_limited", restMs: 86_400_000 });
  call(gate, 0, { kind: "served", restMs: 500 });
  expect(gate.closure(0)).toEqual({ cause: "rate_limited", until: 500 });
  expect([499, 500, 899_999, 900_000].map((now) => call(gate, now, SERVED))).toEqual([null, 1, 1, 0]);
});

test("waits double up to their bounds", () => {
  expect(closures(new Gate(1), LIMITED, 7)).toEqual([2, 4, 8, 16, 32, 60, 60]);
  expect(closures(new Gate(1), REFUSED, 6)).toEqual([60, 120, 240, 480, 900, 900]);
  expect(closures(opened(), FAILED, 6, 10_000)).toEqual([20, 40, 80, 160, 300, 300]);
});

test("a burst of 429s is one strike, a late success does not end the rest, and a fresh one forgives", () => {
  const gate = new Gate(1);
  const permits = Array.from({ length: 10 }, () => gate.admit(0, [])!);
  for (const [index, permit] of permits.entries()) gate.report(permit, index < 9 ? LIMITED : SERVED, 0);
  expect(gate.closure(0)?.until).toBe(2000);
  call(gate, 2000, SERVED);
  expect(closures(gate, LIMITED, 1, 2000)).toEqual([2]);
});

test("the keys count as refused only when all are", () => {
  const gate = new Gate(2);
  call(gate, 0, REFUSED);
  call(gate, 0, LIMITED);
  expect(gate.closure(0)?.cause).toBe("rate_limited");
  call(gate, 2000, REFUSED);
  expect(gate.closure(2000)).toEqual({ cause: "keys_refused", until: 60_000 });
});

test("only five failures in a row open the circuit", () => {
  const gate = new Gate(1);
  for (const verdict of [...Array(4).fill(FAILED), SERVED, ...Array(4).fill(FAILED), BLAMELESS]) call(gate, 0, verdict);
  expect(gate.closure(0)).toBeNull();
  call(gate, 0, FAILED);
  expect(gate.closure(0)).toEqual({ cause: "circuit_open", until: 10_000 });
});

test("one trial goes at a time, and its success closes the circuit", () => {
  const gate = opened();
  const trial = gate.admit(10_000, [])!;
  expect([trial.trial, gate.admit(10_000, [])]).toEqual([true, null]);
  gate.report(trial, SERVED, 10_001);
  expect([gate.admit(10_001, [])?.trial, gate.admit(10_001, [])?.trial]).toEqual([false, false]);
});

test("a trial that shows nothing, or is never heard of again, makes way for another", () => {
  const gate = opened();
  call(gate, 10_000, BLAMELESS);
  expect([10_000, 69_999, 70_000].map((now) => gate.admit(now, [])?.trial)).toEqual([true, undefined, true]);
});

test("a request from before the circuit opened can neither close it nor prolong it", () => {
  const gate = new Gate(1);
  const permits = Array.from({ length: 12 }, () => gate.admit(0, [])!);
  for (const [index, permit] of permits.entries()) gate.report(permit, index < 11 ? FAILED : SERVED, 0);
  expect(gate.closure(0)).toEqual({ cause: "circuit_open", until: 10_000 });
});

test("whatever happens, and across restarts, it admits exactly when it says that it is open, and opens again", () => {
  const step = fc.record({
    afterMs: fc.nat(20_000),
    verdict: fc.option(fc.constantFrom(SERVED, LIMITED, REFUSED, FAILED, FAILED, FAILED, BLAMELESS), { freq: 3 }),
    restart: fc.boolean(),
  });
  fc.assert(
    fc.property(fc.integer({ min: 1, max: 3 }), fc.array(step, { size: "large" }), (size, steps) => {
      let gate = new Gate(size);
      let now = 0;
      const running: Permit[] = [];
      for (const { afterMs, verdict, restart } of steps) {
        now += afterMs;
        if (restart) gate = new Gate(size, structuredClone(gate.state));
        const closure = gate.closure(now);
        const permit = gate.admit(now, []);
        expect(permit === null).toBe(closure !== null);
        expect(closure?.until ?? now).toBeLessThanOrEqual(now + 900_000);
        if (permit) running.push(permit);
        if (verdict && running.length > 0) gate.report(running.splice(afterMs % running.length, 1)[0]!, verdict, now);
      }
    }),
  );
});
