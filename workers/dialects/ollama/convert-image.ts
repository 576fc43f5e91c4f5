import { ApiError } from "../../../schema/api-error.ts";
import { imagePart, type Part } from "../chat-fields.ts";

/** How each format's first bytes read in base64. */
const SIGNATURES = [
  ["iVBORw0KGg", "png"],
  ["/9j/", "jpeg"],
  ["R0lGOD", "gif"],
  ["UklGR", "webp"],
  ["Qk", "bmp"],
] as const;

/** Ollama's images are bare base64, and a data URL needs their type. */
export function convertImage(image: string): Part {
  if (image.startsWith("data:image/")) return imagePart(image);
  const format = SIGNATURES.find(([start]) => image.startsWith(start))?.[1];
  if (format) return imagePart(`data:image/${format};base64,${image.replace(/[\r\n]/g, "")}`);
  const message = 'Each of "images" must be a PNG, JPEG, GIF, WebP or BMP file in base64.';
  throw new ApiError(400, "invalid_value", message, { param: "images" });
}
