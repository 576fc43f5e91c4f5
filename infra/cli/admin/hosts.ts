import { Command, Option } from "commander";
import { z } from "zod";
import { providerItem } from "../../../schema/admin.ts";
import { Failure } from "../../../schema/failure.ts";
import { formatSize, formatTime, printJson, printLine, printList } from "../terminal-text.ts";
import { assignCommands } from "./assign.ts";
import { adminCommand, type ConnectionOptions, connect, jsonCommand, type ListOptions } from "./connection.ts";
import { tokensCommand } from "./join-tokens.ts";
import { NO_HOSTS, printProvider } from "./status.ts";
import { labelPair, repeated, segment } from "./values.ts";

const HOST_HELP = "the host's name or id";

export function hostsCommand(): Command {
  const hosts = new Command("hosts").description("list, approve, drain and remove hosts, and assign them models");
  hosts.addCommand(listCommand(), { isDefault: true });
  const rest = [showCommand(), approveCommand(), ...drainCommands(), removeHostCommand("remove"), tokensCommand()];
  for (const command of [...rest, ...assignCommands()]) hosts.addCommand(command);
  return hosts;
}

function listCommand(): Command {
  return jsonCommand("list", "list hosts, one to a line").action(async (options: ListOptions) => {
    const providers = await connect(options).list("/admin/v1/providers", providerItem);
    const hosts = providers.filter((provider) => provider.kind === "host");
    if (options.json) return printJson(hosts);
    printList(hosts, NO_HOSTS, {
      NAME: ({ name }) => name,
      STATUS: ({ status }) => status,
      DEVICES: ({ devices }) => devices.length,
      MEMORY: ({ devices }) => formatSize(devices.reduce((sum, device) => sum + device.memory_total_mib, 0)),
      MODELS: ({ deployments }) => deployments.length,
      READY: ({ lanes }) => lanes.filter(({ state }) => state === "ready").length,
      AGENT: ({ care }) => care?.agent_version ?? null,
      "LAST HEARD": ({ last_heard_at }) => formatTime(last_heard_at),
      ID: ({ id }) => id,
    });
  });
}

function showCommand(): Command {
  return jsonCommand("show", "show a host's devices, models, downloads and failures")
    .argument("<name>", HOST_HELP)
    .action(async (name: string, options: ListOptions) => {
      const host = await connect(options).call("GET", providerPath(name), providerItem);
      if (options.json) printJson(host);
      else printProvider(host);
    });
}

function approveCommand(): Command {
  return adminCommand("approve", "let a host that waits for approval take requests")
    .argument("<name>", HOST_HELP)
    .option("--model <name>", "let it serve only this model; may be repeated", repeated)
    .addOption(new Option("--any-model", "let it serve whatever it offers, now and later").conflicts("model"))
    .option("--label <name=value>", "give it this label; may be repeated", labelPair)
    .action(
      async (name: string, options: ConnectionOptions & { model?: string[]; anyModel?: boolean; label?: object }) => {
        const terms = { allowed_models: options.anyModel ? null : options.model, labels: options.label };
        const { status } = await connect(options).call("POST", `${providerPath(name)}/approve`, providerItem, terms);
        printLine(`Approved ${name}, which is ${status}.`);
      },
    );
}

export function removeHostCommand(commandName: string): Command {
  return adminCommand(commandName, "disconnect a host and revoke its credential")
    .argument("<name>", HOST_HELP)
    .action(async (name: string, options: ConnectionOptions) => {
      const client = connect(options);
      const { id, kind } = await client.call("GET", providerPath(name), providerItem);
      if (kind === "cloud")
        throw new Failure(`${name} is a cloud. To remove it, apply a config file that leaves it out.`);
      await client.call("DELETE", providerPath(id), z.unknown());
      printLine(`Removed ${name}. It needs a new join token to come back.`);
    });
}

export function drainCommands(): Command[] {
  const descriptions = {
    drain: "send a provider no new requests; those that it runs will finish",
    resume: "send a drained provider requests again",
  };
  return Object.entries(descriptions).map(([action, description]) =>
    adminCommand(action, description)
      .argument("<provider>", "a host's or a cloud's name or id")
      .action(async (provider: string, options: ConnectionOptions) => {
        const path = `${providerPath(provider)}/${action}`;
        const { name, status, draining } = await connect(options).call("POST", path, providerItem);
        const later =
          status === "offline" ? `, and will ${draining ? "stay drained" : "take requests"} when it is back` : "";
        printLine(`${name} is ${status}${later}.`);
      }),
  );
}

export function providerPath(idOrName: string): string {
  return `/admin/v1/providers/${segment(idOrName)}`;
}
