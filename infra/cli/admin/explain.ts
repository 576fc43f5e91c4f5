import type { Command } from "commander";
import { z } from "zod";
import { readTextFile } from "../../../agent/index.ts";
import { type CandidateRecord, decision } from "../../../schema/decision.ts";
import { Failure } from "../../../schema/failure.ts";
import { type JsonObject, parseObject } from "../../../schema/json.ts";
import { MAX_REQUEST_BYTES } from "../../../schema/tunnel/protocol.ts";
import { printJson, printLine, printTable } from "../terminal-text.ts";
import { adminCommand, connect, type ListOptions } from "./connection.ts";

const explanation = z.looseObject({
  model: z.string().nullable(),
  provider: z.string().nullable(),
  error: z.looseObject({ message: z.string() }).nullable(),
  ...decision.shape,
});

interface ExplainOptions extends ListOptions {
  request?: string;
  keyId?: string;
}

export function explainCommand(): Command {
  return adminCommand("explain", "show where a request would go and why, without running it")
    .argument("[model]", "a model, an alias, provider:model or auto")
    .argument("[prompt]", "the user's message")
    .option("--request <file>", "a whole chat request, as JSON; the arguments override it")
    .option("--key-id <id>", "route it as this API key's request, with its privacy and policy")
    .option("--json", "print the decision as JSON")
    .action(async (model: string | undefined, prompt: string | undefined, options: ExplainOptions) => {
      const body = {
        ...(options.request !== undefined && readRequest(options.request)),
        ...(model !== undefined && { model }),
        ...(prompt !== undefined && { messages: [{ role: "user", content: prompt }] }),
        ...(options.keyId !== undefined && { key_id: options.keyId }),
      };
      const explained = await connect(options).call("POST", "/admin/v1/explain", explanation, body);
      if (options.json) printJson(explained);
      else printExplanation(explained);
    });
}

function readRequest(path: string): JsonObject {
  const request = parseObject(readTextFile(path, MAX_REQUEST_BYTES));
  if (request) return request;
  throw new Failure(`${path} must hold a chat request, as one JSON object.`);
}

function printExplanation(explained: z.infer<typeof explanation>): void {
  const { model, provider, error, policy, privacy, candidates, omitted, correction_changed } = explained;
  printLine(error ? `It would be refused: ${error.message}` : `It would go to ${model} on ${provider}.`);
  printLine(`Policy ${policy}, privacy ${privacy}.${correction_changed ? " Expected waits changed the choice." : ""}`);
  if (candidates.length === 0) return;
  printTable([["MODEL", "PROVIDER", "TIER", "WAIT", "WEIGHT", "SCORE", "NOTE"], ...candidates.map(candidateRow)]);
  if (omitted > 0) printLine(`and ${omitted} more`);
}

function candidateRow(candidate: CandidateRecord): string[] {
  const { model, provider, tier, expected_wait_ms, weight, score, rejected, notes = [] } = candidate;
  return [
    model,
    provider,
    tier,
    expected_wait_ms === null ? "-" : `${(expected_wait_ms / 1000).toFixed(1)} s`,
    weight.toFixed(2),
    score?.toFixed(2) ?? "-",
    [...(rejected ? [`rejected: ${rejected}`] : []), ...notes].join(", "),
  ];
}
