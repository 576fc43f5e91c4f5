import type { Command } from "commander";
import { z } from "zod";
import { type AdminAction, adminAction, providerItem } from "../../../schema/admin.ts";
import { Failure } from "../../../schema/failure.ts";
import type { EdgeClient } from "../edge-client.ts";
import { printLine } from "../terminal-text.ts";
import { adminCommand, type ConnectionOptions, connect } from "./connection.ts";

const DESCRIPTIONS: Record<AdminAction, string> = {
  load: "start a model's lane now, ahead of its first request",
  wake: "wake a sleeping lane",
  sleep: "put a lane to sleep, to free its GPU memory",
  stop: "stop a lane",
  pin: "keep a model loaded, whatever else is waiting",
  unpin: "let the planner sleep or stop a model again",
};

const accepted = z.object({ message: z.string() });

export function laneCommands(): Command[] {
  return adminAction.options.map((action) =>
    adminCommand(action, DESCRIPTIONS[action])
      .argument("<model>", "the model's name, as laneway status shows it")
      .option("--provider <name>", "a provider's name or id; needed when several have the model")
      .action(async (model: string, options: ConnectionOptions & { provider?: string }) => {
        const client = connect(options);
        const provider = options.provider || (await soleProviderOf(model, client));
        const path = `/admin/v1/providers/${encodeURIComponent(provider)}/lanes`;
        printLine((await client.call("POST", path, accepted, { model, action })).message);
      }),
  );
}

export async function soleProviderOf(model: string, client: EdgeClient): Promise<string> {
  const providers = await client.list("/admin/v1/providers", providerItem);
  const holders = providers.filter(({ deployments }) => deployments.some((deployment) => deployment.model === model));
  const online = holders.filter(({ status }) => status === "online");
  const candidates = online.length > 0 ? online : holders;
  const [first, second] = candidates;
  if (!first) throw new Failure(`No provider has a model named ${model}. laneway status lists the models.`);
  if (!second) return first.id;
  throw new Failure(`${model} is on ${candidates.map(({ name }) => name).join(", ")}. Choose one with --provider.`);
}
