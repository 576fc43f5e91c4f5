import { createServer } from "node:http";
import { setTimeout as delay } from "node:timers/promises";
import { answer, Inference } from "./inference.ts";
import { exitWith, flag, Managed } from "./managed.ts";

/** A server for the `command` engine, with flags and a health path that no built-in engine has. */
export async function playOwnServer(folder: string, argv: string[]): Promise<void> {
  const managed = new Managed(folder, flag(argv, "--weights") ?? "", argv);
  const { behaviour, log } = managed;
  const inference = new Inference({ role: "external", behaviour, parallel: Infinity, log });
  const key = flag(argv, "--token");
  let loaded = false;
  createServer((request, response) => {
    if (request.url === "/up") answer(response, loaded ? 200 : 503, "");
    else if (key && request.headers.authorization !== `Bearer ${key}`) answer(response, 401, "No key");
    else if (request.url === "/where") answer(response, 200, { text: process.cwd() });
    else if (!inference.serve(request, response)) answer(response, 404, "Not found");
  }).listen(Number(flag(argv, "--listen")), "127.0.0.1");

  if (!managed.takeMemory()) exitWith("CUDA is out of memory");
  await delay(behaviour.loadMs ?? 0);
  const cause = managed.scriptedFailure;
  if (cause !== undefined) exitWith("Reading the weights", cause);
  loaded = true;
  log({ event: "ready" });
}
