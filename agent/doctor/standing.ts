import { type HostStanding, hostStanding, STANDING_PATH } from "../../schema/host-standing.ts";
import { parseObject } from "../../schema/json.ts";
import { edgeGet } from "../network/edge-get.ts";
import { refusalOf } from "../tunnel/refusal.ts";
import { type Finding, warning } from "./finding.ts";

const TIMEOUT_MS = 10_000;
const MAX_BYTES = 256 * 1024;
const MAX_NAMES_SHOWN = 10;

/** Null if the edge does not know the credential. A running agent keeps its connection. */
export async function askStanding(
  url: string,
  credential: string,
  env: NodeJS.ProcessEnv,
  signal?: AbortSignal,
): Promise<HostStanding | null> {
  const limits = { maxBytes: MAX_BYTES, timeoutMs: TIMEOUT_MS };
  const { status, body } = await edgeGet(url + STANDING_PATH, { env, credential, signal, ...limits });
  const { data } = hostStanding.safeParse(parseObject(body.toString()));
  if (data) return data;
  const { code, message } = refusalOf(status, body.toString());
  if (code === "invalid_credential") return null;
  throw new Error(message);
}

/** Why a host that is connected and well would get no requests for some of `models`. */
export function checkStanding({ name, approved, allowed_models }: HostStanding, models: string[]): Finding[] {
  const findings: Finding[] = [];
  if (!approved) {
    const detail = `the host ${name} gets no requests until it is approved`;
    findings.push(warning("admission", detail, `Ask an admin to run: laneway hosts approve ${name}`));
  }
  const barred = models.filter((model) => allowed_models?.includes(model) === false);
  if (barred.length > 0) {
    const detail = `the host ${name} may not serve ${someOf(barred)}`;
    const advice = `Its allowed models are, by exact name: ${someOf(allowed_models ?? []) || "none"}. An admin can add more.`;
    findings.push(warning("admission", detail, advice));
  }
  return findings;
}

/** The same as whole sentences, for a log. */
export function standingWarnings(standing: HostStanding, models: string[]): string[] {
  return checkStanding(standing, models).map(({ detail, advice }) => `${detail.replace(/^t/, "T")}. ${advice}`);
}

function someOf(names: string[]): string {
  const more = names.length - MAX_NAMES_SHOWN;
  return names.slice(0, MAX_NAMES_SHOWN).join(", ") + (more > 0 ? ` and ${more} more` : "");
}
