import { TUNNEL_PATH } from "../../schema/tunnel/protocol.ts";
import { edgeGet } from "../network/edge-get.ts";
import { refusalOf } from "../tunnel/refusal.ts";

const TIMEOUT_MS = 10_000;
const MAX_BYTES = 16 * 1024;

/**
 * Whether the edge knows a credential. It asks for the tunnel without the upgrade, which the edge refuses only after
 * it has checked the credential, so a running agent keeps its connection.
 */
export async function isCredentialKnown(url: string, credential: string, env: NodeJS.ProcessEnv): Promise<boolean> {
  const limits = { maxBytes: MAX_BYTES, timeoutMs: TIMEOUT_MS };
  const { status, body } = await edgeGet(url + TUNNEL_PATH, { env, credential, ...limits });
  const { code, message } = refusalOf(status, body.toString());
  if (code === "websocket_required" || code === "invalid_credential") return code === "websocket_required";
  throw new Error(message);
}
