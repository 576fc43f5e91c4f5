import { resolve } from "node:path";
import { Argument, type Command, InvalidArgumentError, Option } from "commander";
import type { z } from "zod";
import { Failure } from "../../schema/failure.ts";
import { defaultDataDir } from "../launcher/data-dir.ts";
import { MAX_PORT } from "../launcher/front.ts";

const DEFAULT_PORT = 8787;

export interface ServeOptions {
  port: number;
  host: string;
  dataDir: string;
}

export function withServeOptions(command: Command): Command {
  return command
    .option("--port <number>", "the port to listen on; 0 picks a free one", wholeNumber(0, MAX_PORT), DEFAULT_PORT)
    .option("--host <address>", "the address to listen on; 0.0.0.0 lets other machines in", notEmpty, "127.0.0.1")
    .addOption(dataDirOption("where keys and state are kept"));
}

export function modelArgument(): Argument {
  return new Argument("[model...]", "a .gguf file, a folder, or hf:owner/repo[:quant]");
}

export function configOption(): Option {
  return new Option("--config <file>", "a host config in YAML").argParser(notEmpty);
}

export function dataDirOption(description: string, fallback = defaultDataDir(process.env)): Option {
  return new Option("--data-dir <folder>", description).default(fallback).argParser((text) => resolve(notEmpty(text)));
}

export function wholeNumber(min: number, max: number): (text: string) => number {
  return (text) => {
    if (/^\d+$/.test(text) && Number(text) >= min && Number(text) <= max) return Number(text);
    throw new InvalidArgumentError(`It must be a whole number from ${min} to ${max}.`);
  };
}

// An unset shell variable would otherwise mean every address, or the current folder.
function notEmpty(text: string): string {
  if (text === "") throw new InvalidArgumentError("It must not be empty.");
  return text;
}

/** An edge's address with no slash at its end. It may also be given as the API's base URL, with /v1. */
export function edgeUrl(text: string): string {
  const url = URL.canParse(text) ? new URL(text) : null;
  if (url?.username || url?.password) throw new Failure("The edge's URL must not hold a user name or password.");
  if (!url || !["http:", "https:"].includes(url.protocol) || url.search || url.hash) {
    throw new Failure(
      `"${text}" is not an edge's URL. Write it like https://laneway.example.com or http://10.0.0.5:8787`,
    );
  }
  return url.origin + url.pathname.replace(/(\/v1)?\/*$/, "");
}

export function parsedBy<T>(schema: z.ZodType<T>): (text: string) => T {
  return (text) => {
    const { data, error } = schema.safeParse(text);
    if (error) throw new InvalidArgumentError(`It ${error.issues[0]?.message}.`);
    return data;
  };
}
