// A process that plays an engine. Tests start it through `installStandIns` or `startExternalEngine`:
//   engine.ts llama-server|vllm|own-server FOLDER [the engine's own arguments]
//   engine.ts external [--quiet]
import { playExternal } from "./engine/external.ts";
import { playLlamaServer } from "./engine/llama-server.ts";
import { playOwnServer } from "./engine/own-server.ts";
import { playVllm } from "./engine/vllm.ts";

const [role, folder = "", ...argv] = process.argv.slice(2);

if (role === "llama-server") await playLlamaServer(folder, argv);
else if (role === "vllm") await playVllm(folder, argv);
else if (role === "own-server") await playOwnServer(folder, argv);
else playExternal({ logging: folder !== "--quiet" });
