import { createHash } from "node:crypto";
import { AGENT_CHECKSUM_PATH, AGENT_PATH, MAX_AGENT_BYTES } from "../../schema/install.ts";
import { edgeGet } from "./edge-get.ts";

const CHECK_TIMEOUT_MS = 10_000;
const DOWNLOAD_TIMEOUT_MS = 300_000;
const MAX_CHECKSUM_BYTES = 16 * 1024;

/** A build of the agent is known by the SHA-256 of its file. */
export function buildOf(bundle: Buffer): string {
  return createHash("sha256").update(bundle).digest("hex");
}

/** The build that the edge hands out. Null if it hands out none. */
export async function edgeBuild(url: string, env: NodeJS.ProcessEnv): Promise<string | null> {
  const limits = { maxBytes: MAX_CHECKSUM_BYTES, timeoutMs: CHECK_TIMEOUT_MS };
  const { status, body } = await edgeGet(url + AGENT_CHECKSUM_PATH, { env, ...limits });
  return (status === 200 && /^[0-9a-f]{64}\b/.exec(body.toString())?.[0]) || null;
}

export async function downloadBuild(url: string, build: string, env: NodeJS.ProcessEnv): Promise<Buffer> {
  const { body } = await edgeGet(url + AGENT_PATH, { env, maxBytes: MAX_AGENT_BYTES, timeoutMs: DOWNLOAD_TIMEOUT_MS });
  if (buildOf(body) !== build) throw new Error("the download does not match its checksum");
  return body;
}
