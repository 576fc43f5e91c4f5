import { type Part as ChatPart, textPart } from "../chat-fields.ts";
import { quoted, unsupported } from "./refusals.ts";
import type { Part } from "./request-schema.ts";

/** `param` is where the list stands in the request. */
export function convertParts(parts: readonly Part[], param: string): ChatPart[] {
  return parts.map((part, index): ChatPart => {
    if (part.type === "other") {
      const message = `Content of type ${quoted(part.actual)} is not supported. Send "input_text" or "input_image".`;
      throw unsupported(`${param}[${index}]`, message);
    }
    if (part.type !== "input_image") return textPart(part.type === "refusal" ? part.refusal : part.text);
    if (!part.image_url) {
      throw unsupported(`${param}[${index}]`, 'Laneway stores no files. Give the image as a URL in "image_url".');
    }
    // Chat has nothing finer than `high`.
    const detail = part.detail === "original" ? "high" : (part.detail ?? undefined);
    const image = { url: part.image_url, detail };
    return { type: "image_url", image_url: image };
  });
}
