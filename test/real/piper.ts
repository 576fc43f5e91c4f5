import { execFileSync } from "node:child_process";
import { existsSync, readFileSync, writeFileSync } from "node:fs";
import { basename, join } from "node:path";
import { terminalReporter } from "../../agent/index.ts";
import { download } from "../../agent/models/download.ts";
import { CACHE_DIR } from "./real-machine.ts";

const VERSION = "1.8.0";
const VOICE = "rhasspy/piper-voices/resolve/main/en/en_US/ljspeech/medium/en_US-ljspeech-medium.onnx";

/** An interpreter that has Piper, and a voice for it. Both are fetched once. */
export async function piper(): Promise<{ python: string; voice: string }> {
  const folder = join(CACHE_DIR, "test-models", `piper-${VERSION}`);
  const python = join(folder, "bin", "python");
  const voice = join(folder, basename(VOICE));
  const installed = join(folder, ".installed");
  if (!existsSync(installed)) {
    execFileSync("python3", ["-m", "venv", folder]);
    execFileSync(python, ["-m", "pip", "install", "--disable-pip-version-check", "--quiet", `piper-tts==${VERSION}`]);
    writeFileSync(installed, "");
  }
  const { env, stderr } = process;
  const context = {
    cacheDir: CACHE_DIR,
    env,
    reporter: terminalReporter(stderr),
    signal: new AbortController().signal,
  };
  for (const ending of ["", ".json"]) {
    const url = `${env.HF_ENDPOINT || "https://huggingface.co"}/${VOICE}${ending}`;
    await download({ url, destination: voice + ending }, context);
  }
  // Piper draws each utterance afresh, and now and then Whisper mishears one.
  const settings = JSON.parse(readFileSync(`${voice}.json`, "utf8"));
  Object.assign(settings.inference, { noise_scale: 0, noise_w: 0 });
  writeFileSync(`${voice}.json`, JSON.stringify(settings));
  return { python, voice };
}
