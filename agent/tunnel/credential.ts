import { mkdir, readFile, rename, rm, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { request } from "undici";
import { z } from "zod";
import { Failure, messageOf } from "../../schema/failure.ts";
import { parseObject } from "../../schema/json.ts";
import { joinReply } from "../../schema/tunnel/messages.ts";
import { JOIN_PATH } from "../../schema/tunnel/protocol.ts";
import { dispatcherFor } from "../network/dispatcher.ts";
import { Dismissed } from "./dismissed.ts";
import { readStart, refusalOf } from "./refusal.ts";

const FILE_NAME = "credential.json";
const JOIN_TIMEOUT_MS = 15_000;

const credentialFile = joinReply.extend({ version: z.literal(1) });

export interface Joining {
  url: string;
  name: string;
  token: string;
  dataDir: string;
  signal: AbortSignal;
}

export async function readCredential(dataDir: string): Promise<string | null> {
  const path = join(dataDir, FILE_NAME);
  const text = await readFile(path, "utf8").catch((error: NodeJS.ErrnoException) => {
    if (error.code === "ENOENT") return null;
    throw new Failure(`Cannot read the host's credential: ${error.message}`);
  });
  if (text === null) return null;
  const { data } = credentialFile.safeParse(parseObject(text));
  if (data) return data.credential;
  throw new Failure(`${path} is damaged. Delete it, and join again with a new --token.`);
}

/** Trades a join token for this host's own credential, and keeps it. A Failure is final; any other error may pass. */
export async function joinEdge({ url, name, token, dataDir, signal }: Joining): Promise<string> {
  if (!/^[!-~]+$/.test(token))
    throw new Dismissed("The join token holds spaces or other characters that no token has.");
  const path = join(dataDir, FILE_NAME);
  const draft = `${path}.new`;
  // A token works once, so the folder is tried before the token is spent.
  await storing(async () => {
    await mkdir(dataDir, { recursive: true, mode: 0o700 });
    await rm(draft, { force: true });
    await writeFile(draft, "", { mode: 0o600 });
  });
  const dispatcher = dispatcherFor(process.env);
  try {
    const { statusCode, body } = await request(url + JOIN_PATH, {
      method: "POST",
      headers: { authorization: `Bearer ${token}`, "content-type": "application/json" },
      body: JSON.stringify({ name }),
      headersTimeout: JOIN_TIMEOUT_MS,
      bodyTimeout: JOIN_TIMEOUT_MS,
      dispatcher,
      signal,
    });
    const text = await readStart(body);
    const { data } = joinReply.safeParse(parseObject(text));
    if (!data) throw joinError(url, statusCode, text);
    await storing(async () => {
      await writeFile(draft, `${JSON.stringify({ version: 1, ...data }, null, 2)}\n`, { flush: true });
      await rename(draft, path);
    });
    return data.credential;
  } finally {
    await dispatcher.destroy();
    await rm(draft, { force: true });
  }
}

function joinError(url: string, status: number, text: string): Error {
  const { code, message } = refusalOf(status, text);
  if (status >= 500 || status === 429) return new Error(message);
  return code
    ? new Dismissed(`Cannot join ${url}: ${message}`)
    : new Failure(`${url} is not a Laneway edge: ${message}.`);
}

async function storing(work: () => Promise<void>): Promise<void> {
  try {
    await work();
  } catch (error) {
    throw new Failure(`Cannot keep the host's credential: ${messageOf(error)}`);
  }
}
