import { pbkdf2Sync } from "node:crypto";
import { expect, test, vi } from "vitest";
import { hashPassword, isPassword } from "./passwords.ts";

test("a hash is salted, and takes 600,000 iterations in calls that Cloudflare allows, as does a missing one", async () => {
  const deriveBits = vi.spyOn(crypto.subtle, "deriveBits");
  const hashes = [await hashPassword("a password"), await hashPassword("a password")];
  expect(hashes[0]).not.toBe(hashes[1]);
  expect([await isPassword("a password", hashes[0]!), await isPassword("", null)]).toEqual([true, false]);
  expect(deriveBits.mock.calls.map(([terms]) => (terms as Pbkdf2Params).iterations)).toEqual(Array(24).fill(100_000));
});

test("a stored hash is checked by its own parameters", async () => {
  const key = pbkdf2Sync(pbkdf2Sync("a password", "salt", 7, 32, "sha256"), "salt", 7, 32, "sha256").toString("hex");
  const hash = `pbkdf2-sha256$2$7$salt$${key}`;
  expect([await isPassword("a password", hash), await isPassword("another", hash)]).toEqual([true, false]);
});
