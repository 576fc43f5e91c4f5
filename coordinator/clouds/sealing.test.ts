import { expect, test } from "vitest";
import { seal, unseal } from "./sealing.ts";
import { keyHint } from "./stored-cloud.ts";

const SECRETS = { api_keys: ["sk-one", "sk-two"], headers: { "x-tenant": "lab" } };
const FIRST = { LANEWAY_SECRET_KEY: "first" };
const SECOND = { LANEWAY_SECRET_KEY: "second" };

test("secrets come back, and never seal to the same value twice", async () => {
  const sealed = await seal(SECRETS, "cloud_1", FIRST);
  expect(await unseal(sealed, "cloud_1", FIRST)).toEqual(SECRETS);
  expect(sealed).not.toBe(await seal(SECRETS, "cloud_1", FIRST));
  expect(atob(sealed.split(".")[2]!)).not.toContain("sk-one");
});

test("the largest secrets that the schema takes can be sealed", async () => {
  const largest = { api_keys: Array(64).fill("k".repeat(4096)), headers: {} };
  expect(await unseal(await seal(largest, "cloud_1", FIRST), "cloud_1", FIRST)).toEqual(largest);
});

test("a value opens only for its own provider, and only undamaged", async () => {
  const sealed = await seal(SECRETS, "cloud_1", FIRST);
  await expect(unseal(sealed, "cloud_2", FIRST)).rejects.toMatchObject({ code: "secrets_unreadable" });
  for (const damaged of [sealed.slice(0, -8), `${sealed}!`, "v1", "", sealed.replace("v1", "v2")]) {
    await expect(unseal(damaged, "cloud_1", FIRST)).rejects.toMatchObject({ code: "secrets_unreadable" });
  }
});

test("the old key opens a value, and never seals one", async () => {
  const both = { ...SECOND, LANEWAY_OLD_SECRET_KEY: "first" };
  const sealed = await seal(SECRETS, "cloud_1", FIRST);
  await expect(unseal(sealed, "cloud_1", SECOND)).rejects.toThrow(/LANEWAY_OLD_SECRET_KEY/);
  expect(await unseal(sealed, "cloud_1", both)).toEqual(SECRETS);
  expect(await unseal(await seal(SECRETS, "cloud_1", both), "cloud_1", SECOND)).toEqual(SECRETS);
});

test("a missing key says what to set", async () => {
  await expect(seal(SECRETS, "cloud_1", {})).rejects.toThrow(/LANEWAY_SECRET_KEY is not set/);
});

test("a hint shows the end of a long key, and nothing of a short one", () => {
  expect(["sk-0123456789abcdefWXYZ", "sk-short-WXYZ"].map(keyHint)).toEqual(["****WXYZ", "****"]);
});
