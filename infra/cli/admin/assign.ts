import { Argument, type Command, Option } from "commander";
import { assignedModel, installableEngine } from "../../../schema/host-care.ts";
import { careChanged } from "../../../schema/hosts.ts";
import { sizeMib } from "../../../schema/units.ts";
import { parsedBy, wholeNumber } from "../options.ts";
import { printJson, printList } from "../terminal-text.ts";
import { connect, jsonCommand, type ListOptions } from "./connection.ts";

const HOSTS_HELP = "hosts' names or ids";
/** The edge knows each setting's own bound. */
const count = wholeNumber(1, 2 ** 30);

interface AssignOptions extends ListOptions {
  name?: string;
  sha256?: string;
  engine?: string;
  type?: string;
  gpus?: number;
  memory?: number;
  parallel?: number;
  contextLength?: number;
  pinned?: boolean;
}

export function assignCommands(): Command[] {
  const assign = jsonCommand("assign", "have hosts fetch and serve a model, where their config allows it")
    .argument("<source>", "hf:owner/repo[:quant], or the URL of a .gguf file")
    .argument("<host...>", HOSTS_HELP)
    .option("--name <name>", "what clients call it (default: from the source)")
    .option("--sha256 <checksum>", "of a model that is one file")
    .addOption(new Option("--engine <name>", "what runs it").choices(installableEngine.options))
    .addOption(new Option("--type <type>", "what it does").choices(assignedModel.shape.type.unwrap().options))
    .option("--gpus <number>", "how many GPUs it spans", count)
    .option("--memory <size>", "what it needs awake, such as 20GiB", parsedBy(sizeMib))
    .option("--parallel <number>", "requests at once", count)
    .option("--context-length <tokens>", "for each request", count)
    .option("--pinned", "keep it loaded")
    .action((source: string, hosts: string[], options: AssignOptions) => {
      const { name = nameOf(source), sha256, engine, type, gpus, parallel, pinned } = options;
      const sizes = { gpus, parallel, memory_mib: options.memory, context_length: options.contextLength };
      return change("assign", { hosts, model: { name, source, sha256, engine, type, pinned, ...sizes } }, options);
    });
  const unassign = jsonCommand("unassign", "take an assigned model from hosts")
    .argument("<model>", "the model's name")
    .argument("<host...>", HOSTS_HELP)
    .action((model: string, hosts: string[], options: ListOptions) => change("unassign", { hosts, model }, options));
  const engine = jsonCommand("engine", "have hosts install a version of an engine, where their config allows it")
    .addArgument(new Argument("<engine>").choices(installableEngine.options))
    .argument("<version>", "such as 0.9.0, or default for the host's own")
    .argument("<host...>", HOSTS_HELP)
    .action((name: string, version: string, hosts: string[], options: ListOptions) =>
      change("engine", { hosts, engine: name, version: version === "default" ? null : version }, options),
    );
  return [assign, unassign, engine];
}

/** As an agent names a model that is given as an argument. */
function nameOf(source: string): string {
  return source.startsWith("hf:")
    ? source.slice("hf:".length)
    : source.replace(/[?#].*/, "").replace(/^.*\/|\.gguf$/gi, "");
}

async function change(action: string, body: object, options: ListOptions): Promise<void> {
  const { data } = await connect(options).call("POST", `/admin/v1/care/${action}`, careChanged, body);
  if (options.json) return printJson(data);
  const rows = data.flatMap(({ provider, assignments }) => assignments.map((each) => ({ provider, ...each })));
  printList(rows, "Nothing is assigned to these hosts now.", {
    HOST: ({ provider }) => provider,
    ASSIGNED: ({ name }) => name,
    STATE: ({ state }) => state,
    NOTE: ({ detail }) => detail,
  });
}
