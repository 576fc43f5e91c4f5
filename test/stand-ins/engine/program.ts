import { fileURLToPath } from "node:url";

const pathOf = (relative: string) => fileURLToPath(new URL(relative, import.meta.url));

export const PROGRAM = pathOf("../engine.ts");
/** Stripping the types takes most of a stand-in's start, unless Node can keep the result. */
export const COMPILE_CACHE = pathOf("../../../node_modules/.cache/stand-ins");
