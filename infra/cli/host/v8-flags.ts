import { setFlagsFromString } from "node:v8";

// undici parses HTTP in WebAssembly. Optimising that costs V8 tens of megabytes, which the allocator then keeps.
// Set here and not on Node's command line, where a flag that a later V8 has dropped would stop the agent.
setFlagsFromString("--no-wasm-dynamic-tiering --no-wasm-tier-up");
