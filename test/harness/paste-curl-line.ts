import { exec } from "node:child_process";
import { promisify } from "node:util";
import { expect } from "vitest";
import type { Run } from "./run-laneway.ts";

export const CURL_LINE = /^ *(curl .*)\n/m;

/** Gives a shell the curl line that `laneway up` prints, and expects a model's answer. */
export async function pasteCurlLine(up: Run): Promise<void> {
  const [, line = ""] = await up.waitFor(CURL_LINE);
  const { stdout } = await promisify(exec)(line, { env: { PATH: process.env.PATH } });
  expect(JSON.parse(stdout).choices?.[0].message.content, stdout).toBeTruthy();
}
